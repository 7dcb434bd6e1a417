import { expect, test } from 'vitest'
import { LwwMap } from '#core/live/model/lww-map.ts'
import { signUpdate } from '#core/live/model/update.ts'
import { encodePatch } from '#core/live/model/value-codec.ts'
import { accepts, crypto, DESCRIPTOR, hash, parse, SIGNERS } from '../samples.ts'
import { stage } from '../stage.ts'

const [ANN, EVE] = SIGNERS
const write = (signer, n, previous) =>
  signUpdate(hash, signer, DESCRIPTOR.key, n, encodePatch({ [n]: n, x: n }), { previous })
const altered = (update, at) => parse([update.bytes.with(at, update.bytes.at(at) ^ 1)])[0]

/** Four writes of Ann's that link to each other, newest first. */
async function chain() {
  const updates = []
  for (let n = 1; n <= 4; n++) updates.unshift(await write(ANN, n, updates[0]))
  return updates
}

async function verifyAll(updates) {
  let checks = 0
  const counting = { ...crypto, verify: (...args) => ++checks && crypto.verify(...args) }
  return { verdicts: await accepts(updates, DESCRIPTOR, { fromOwnGateway: true, using: counting }), checks }
}

test('a run of writes costs one signature check, also when they are partly overwritten', async () => {
  const map = new LwwMap()
  const updates = await chain()
  map.merge(updates)
  const pruned = parse(updates.map((it) => map.prune(it)))
  expect(pruned.map((it) => it.entries.length)).toEqual([2, 1, 1, 1])
  expect(await verifyAll(pruned)).toEqual({ verdicts: [true, true, true, true], checks: 1 })
  expect(await verifyAll(pruned.toSpliced(1, 1))).toEqual({ verdicts: [true, true, true], checks: 2 })
})

test.each([
  ['timestamp', 7],
  ['signature', 100],
  ['value', -34],
  ['link', -1],
])(
  'an update whose %s is changed is refused, wherever it is in the run, and no other is',
  async (_part, at) => {
    const updates = await chain()
    for (const bad of [0, 1, 2]) {
      const { verdicts } = await verifyAll(updates.with(bad, altered(updates[bad], at)))
      expect(verdicts).toEqual(updates.map((_, index) => index !== bad))
    }
  },
)

test("neither another author nor a forged update vouches for a write in Ann's name", async () => {
  const asAnn = { publicKey: ANN.publicKey, sign: EVE.sign }
  const forged = await write(asAnn, 1)
  expect((await verifyAll([await write(EVE, 2, forged), forged])).verdicts).toEqual([true, false])
  expect((await verifyAll([await write(asAnn, 2, forged), forged])).verdicts).toEqual([false, false])
})

test("a gateway checks every signature, and its leaf one for each of an author's runs", async () => {
  const { gateway, member, leaf, open, run } = await stage()
  const [[doc], reader] = [await member(), await leaf()]
  const checks = [gateway, reader].map(({ engine: { context } }) => {
    const [made, { verify }] = [[], context.crypto]
    context.crypto.verify = (...args) => made.push(args) && verify(...args)
    return made
  })
  for (let n = 0; n < 300; n++) await run(doc.update({ [n]: n }))
  await run(doc.flush())
  expect((await open(reader)).state).toEqual(doc.state)
  expect(checks.map((it) => it.length)).toEqual([300, 1])
})
