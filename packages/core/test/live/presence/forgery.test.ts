import { expect, test } from 'vitest'
import { ROOM, record, stage } from '../stage.ts'
import { seen, spy } from './spy.ts'

const AUTHOR_AT = 73
/** The same signal, with a small number as its value in place of another. */
const withValue = (signal, number) => signal.with(-1, number)

async function room(size = 3) {
  const it = await stage()
  const members = []
  for (let n = 0; n < size; n++) members.push(await it.member())
  const docs = members.map(([doc]) => doc)
  const spies = members.map(([, node]) => spy(node))
  const messages = docs.map((doc) => record(doc, 'message'))
  await it.advance(1000)
  return { ...it, docs, spies, messages, fromGateway: spy(it.gateway) }
}

test("a leaf can neither pass on another's signals, nor put another author's name to its own", async () => {
  const { docs, spies, messages, run, advance } = await room()
  const [[ann, eve, bob], [fromAnn, fromEve]] = [docs, spies]
  ann.presence.set(1)
  ann.broadcast(2)
  await advance(1000)
  await run(ann.close())
  for (const signal of fromAnn.signals()) {
    await expect(run(fromEve.send([signal]))).rejects.toMatchObject({ code: 'FORBIDDEN' })
  }
  const author = fromAnn.signals()[0].subarray(AUTHOR_AT, AUTHOR_AT + 32)
  fromEve.alter = (message) => {
    for (const signal of message.messages) signal.set(author, AUTHOR_AT)
    return message
  }
  eve.presence.set(3)
  eve.broadcast(4)
  await advance(1000)
  expect(fromEve.signals()).toHaveLength(2)
  expect([seen(bob), messages[2].map((it) => it.value)]).toEqual([[], [2]])
})

test('a gateway can neither change a signal, nor repeat one, nor move one to another doc', async () => {
  const { docs, spies, messages, fromGateway, member, open, run, advance, until } = await room(2)
  const [ann, bob] = docs
  for (const n of [1, 2]) {
    ann.presence.set(n)
    ann.broadcast(n)
    await advance(1000)
  }
  const signals = spies[0].signals()
  await run(fromGateway.send(signals))
  expect(seen(bob)).toEqual([2])
  fromGateway.alter = (message) => ({ ...message, messages: message.messages.map((it) => withValue(it, 9)) })
  ann.presence.set(3)
  ann.broadcast(3)
  await advance(1000)
  expect([seen(bob), messages[1].map((it) => it.value)]).toEqual([[2], [1, 2]])

  fromGateway.alter = (message) => message
  await advance(11 * 60_000)
  const [late, lateNode] = await member()
  const heardLate = record(late, 'message')
  await until(() => seen(late).length === 1)
  await run(fromGateway.send(signals))
  expect([seen(late), heardLate]).toEqual([[3], []])

  const elsewhere = await open(lateNode, { ...ROOM, name: 'elsewhere' })
  ;(await open((await member())[1], elsewhere.key)).presence.set(7)
  await until(() => seen(elsewhere).length === 1)
  await run(fromGateway.send(signals))
  expect(seen(elsewhere)).toEqual([7])
})

test('in a large room, a value that the gateway changes is found out, and it is not trusted again', async () => {
  const { docs, fromGateway, advance, until } = await room(11)
  const [ann, bob] = docs
  const annAtBob = () => seen(bob).filter((it) => it !== 0)
  for (const doc of docs) doc.presence.set(0)
  await until(() => seen(bob).length === 10)
  fromGateway.alter = (message) => ({ ...message, messages: message.messages.map((it) => withValue(it, 9)) })
  ann.presence.set(1)
  await until(() => `${annAtBob()}` === '9', 200)
  await until(() => annAtBob().length === 0, 5100)

  const forge = fromGateway.alter
  fromGateway.alter = (message) => message
  ann.presence.set(2)
  await until(() => `${annAtBob()}` === '2', 200)
  fromGateway.alter = forge
  ann.presence.set(3)
  await advance(200)
  expect(annAtBob()).toEqual([2])
})

test.each([
  ['at once', 0],
  ['after the value has stood for half an hour', 30 * 60_000],
])('in a large room, a gateway that says "gone" %s cannot bring back an older value', async (_, waitMs) => {
  const { docs, spies, fromGateway, advance, until } = await room(11)
  const [ann, bob] = docs
  const annAtBob = () => `${seen(bob).filter((it) => it !== 0)}`
  for (const doc of docs) doc.presence.set(0)
  await until(() => seen(bob).length === 10)
  for (const n of [1, 2]) {
    ann.presence.set(n)
    await until(() => annAtBob() === `${n}`)
  }
  const { peerId } = bob.presence.others.find((it) => it.value === 2)
  const [older, latest] = spies[0].signals().slice(-2)
  await advance(waitMs)
  const shown = []
  for (const content of [{ gone: [peerId] }, { messages: [older] }, { messages: [latest] }]) {
    // Any change has the gateway send Bob a request, whose content is replaced.
    fromGateway.alter = (message) => ({ ...message, messages: [], ...content })
    docs[2].presence.set(0)
    await advance(1000)
    shown.push(annAtBob())
  }
  expect(shown).toEqual(['', '', '2'])
})

test('the gateway refuses malformed signals, and requests past the rate', async () => {
  const { docs, spies, run, advance } = await room(2)
  const [fromAnn] = spies
  docs[0].presence.set(1)
  await advance(1000)
  const [signal] = fromAnn.signals()
  const oversized = Uint8Array.from([...signal, ...new Uint8Array(17 * 1024)])
  for (const signals of [
    [new Uint8Array(0)],
    [signal.slice(0, -1)],
    [signal.with(64, 2)],
    [oversized],
    [signal, signal],
  ]) {
    await expect(run(fromAnn.send(signals))).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  }
  const outcomes = await run(Promise.allSettled(Array.from({ length: 80 }, () => fromAnn.send([signal]))))
  expect(outcomes.filter((it) => it.reason?.code === 'RATE_LIMITED').length).toBeGreaterThanOrEqual(25)
  expect(seen(docs[1])).toEqual([1])
})
