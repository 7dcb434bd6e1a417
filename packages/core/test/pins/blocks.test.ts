import { expect, test } from 'vitest'
import { KIB } from '#core/base/bytes.ts'
import { GET_MANIFEST } from '#core/blobs/protocol.ts'
import { PinRecord } from '#core/pins/gateway/gateway-pins.pb.ts'
import { holds, ROOM, record } from '../live/stage.ts'
import { CACHED, PIN, REMOTE, stage } from './stage.ts'

const block = (node, key, options = undefined) => node.engine.gatewayPins.block(key, options)
const filesOf = (...texts) => texts.map((data) => ({ path: `${data}.txt`, data }))

test('a blocked blob is deleted with its pins, and is not stored, served or listed until it is unblocked', async () => {
  const { sim, run, leaf, bytes, codeOf, listed, advance } = await stage({ gateways: 5 })
  const data = bytes(300 * KIB)
  const holder = await leaf('ann', sim.gateways[1], { seed: true })
  const key = await run(holder.put(data, PIN))
  await advance(5000)
  await run(block(sim.gateways[0], key))
  await sim.gateways[2].start()

  for (const node of sim.gateways) {
    const peer = await leaf('bob', node)
    const { routing, cluster, wire } = sim.leaves.at(-1).engine
    for (const call of [
      () => peer.get(key),
      () => peer.stat(key),
      () => peer.pin(key, REMOTE),
      () => peer.put(data),
      () => peer.put(data, PIN),
      () => wire.request(node.id, GET_MANIFEST, { key: ` ${key.toUpperCase()}/` }),
      () => node.peer.get(key),
      () => node.peer.put(data),
    ]) {
      expect(await codeOf(call())).toBe('BLOCKED')
    }
    expect(
      await run((routing ?? cluster).holders(key, new AbortController().signal).catch(() => [])),
    ).toEqual([])
    expect(await codeOf(peer.flush())).toBeUndefined()
  }
  expect(sim.gateways.filter((it) => holds(it, key))).toEqual([])
  expect(await run(holder.remotePins())).toMatchObject({ used: 0, pins: [] })

  await run(sim.gateways[4].engine.gatewayPins.unblock(key))
  expect(await run((await leaf('bob', sim.gateways[3])).get(key))).toHaveLength(data.length)
  expect(await listed(holder)).toEqual([])
})

test("a blocked doc's subscribers are told, and their writes do not bring it back", async () => {
  const { sim, run, leaf, codeOf, until, advance } = await stage({ gateways: 4 })
  const ann = await leaf('ann', sim.gateways[3], { seed: true })
  const doc = await run(ann.openDoc(ROOM, PIN))
  const errors = record(doc, 'error')
  await run(block(sim.gateways[0], doc.key))
  await until(() => errors.length > 0)
  expect([doc.live, (errors[0].error ?? errors[0]).code]).toEqual([false, 'BLOCKED'])
  await run(doc.update({ said: 'hello' }))
  expect(await codeOf(ann.flush())).toBe('BLOCKED')
  expect(await codeOf((await leaf()).openDoc(ROOM))).toBe('BLOCKED')
  expect(await codeOf(sim.gateways[1].peer.openDoc(ROOM))).toBe('BLOCKED')
  await advance(60_000)
  expect(sim.gateways.filter((it) => holds(it, doc.key))).toEqual([])
})

test('a key that no gateway has seen can be blocked, in a network too large for all to be neighbours', async () => {
  const { sim, run, leaf, codeOf, advance, gatewayOptions } = await stage({ gateways: 40 })
  const key = await run((await sim.addLeaf([])).peer.put('unseen'))
  await run(block(sim.gateways[7], key))
  await advance(2000)
  const [newcomer] = await sim.startGateways(1, gatewayOptions)
  expect(sim.gateways.filter((it) => !it.engine.context.blocked.has(key))).toEqual([])
  expect(await codeOf((await leaf('ann', newcomer)).put('unseen'))).toBe('BLOCKED')
})

test('blocking a file spares the rest of its folder, and blocking the folder ends its pin', async () => {
  const { gateway, run, leaf, bytes, codeOf, listed, churn } = await stage({ budget: 8000 * KIB })
  const ann = await leaf('ann')
  const files = ['a', 'b'].map((path) => ({ path, data: bytes(1100 * KIB) }))
  const folder = await run(ann.putFiles(files, PIN))
  const [a, b] = await run(ann.list(folder))
  await run(block(gateway, a.key))
  await churn()
  const bob = await leaf('bob')
  expect([await codeOf(bob.get(a.key)), await codeOf(bob.get(b.key))]).toEqual(['BLOCKED', undefined])
  await run(bob.pin(folder, REMOTE))

  await run(block(gateway, folder, { withFiles: false }))
  expect(await codeOf((await leaf()).list(folder))).toBe('BLOCKED')
  expect([await listed(ann), await listed(bob), gateway.engine.cache.flaggedBytes('remote')]).toEqual([
    [],
    [],
    0,
  ])
})

test("a folder's files are blocked with it, but for the empty one and those that any other pin keeps", async () => {
  const { sim, run, leaf, codeOf, listed, homesOf } = await stage({ gateways: 7 })
  const [ann, eve] = [await leaf('ann'), await leaf('eve')]
  const alone = await run(ann.put('alone', PIN))
  const site = await run(ann.putFiles(filesOf('in a folder'), PIN))
  const [{ key: inFolder }] = await run(ann.list(site))
  const [empty, bad, local] = await run(Promise.all(['', 'bad', 'local'].map((it) => eve.put(it, CACHED))))
  const [operator, pinner] = sim.gateways.filter((it) => !homesOf(local).includes(it))
  await run(pinner.peer.pin(local))
  const folder = await run(eve.putFiles(filesOf('', 'bad', 'alone', 'in a folder', 'local'), PIN))

  expect(await codeOf(block(operator, folder))).toBe('INVALID_ARGUMENT')
  expect(await listed(eve)).toEqual([folder])
  const { blocked, spared } = await run(block(operator, folder, { withFiles: true }))
  expect(blocked).toEqual([bad, folder])
  expect(Object.fromEntries(spared.map((it) => [it.key, it.user]))).toEqual({
    [alone]: 'ann',
    [inFolder]: 'ann',
    [local]: '',
  })
  const codes = async () => {
    const reader = await leaf()
    return run(
      Promise.all(
        [empty, bad, alone, inFolder, local].map((key) =>
          reader.get(key).then(
            () => 'ok',
            (it) => it.code,
          ),
        ),
      ),
    )
  }
  expect(await codes()).toEqual(['ok', 'BLOCKED', 'ok', 'ok', 'ok'])
  expect([await listed(ann), await listed(eve)]).toEqual([[alone, site], []])

  await run(block(operator, folder, { withFiles: true, force: true }))
  expect(await codes()).toEqual(['ok', 'BLOCKED', 'BLOCKED', 'BLOCKED', 'BLOCKED'])
  expect(await run(ann.put('', PIN))).toBe(empty)
})

test('the files of a folder that was blocked alone can be blocked later, also after a restart', async () => {
  const { gateway, run, leaf, codeOf } = await stage()
  const ann = await leaf('ann')
  const folder = await run(ann.putFiles(filesOf('bad')))
  const [{ key }] = await run(ann.list(folder))
  await run(block(gateway, folder, { withFiles: false }))
  await gateway.start()
  expect(await codeOf(gateway.peer.get(key))).toBeUndefined()
  await run(block(gateway, folder, { withFiles: true }))
  expect(await codeOf(gateway.peer.get(key))).toBe('BLOCKED')
})

test('a folder that nobody has is blocked only without its files', async () => {
  const { sim, gateway, run, codeOf } = await stage()
  const folder = await run((await sim.addLeaf([])).peer.putFiles(filesOf('unseen')))
  expect(await codeOf(block(gateway, folder, { withFiles: true }))).toBe('NOT_FOUND')
  await run(block(gateway, folder, { withFiles: false }))
  expect(await codeOf(gateway.peer.list(folder))).toBe('BLOCKED')
})

test('the empty blob cannot be blocked, and a stored block of it is lifted', async () => {
  const { gateway, run, codeOf } = await stage()
  const root = await run(gateway.peer.put(''))
  expect(await codeOf(block(gateway, root))).toBe('INVALID_ARGUMENT')
  const row = Uint8Array.of(1, ...PinRecord.encode({ root, stamp: 1 }))
  await run(gateway.engine.archive.table.write([[`pins/block/${root}`, row]]))
  await gateway.start()
  expect(await run(gateway.peer.put('', PIN))).toBe(root)
})
