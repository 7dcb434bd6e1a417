import { describe, expect, test } from 'vitest'
import { ROOM } from '../live/stage.ts'
import { network } from './network.ts'

describe.each([
  { gateways: 1, shared: false },
  { gateways: 1, shared: true },
  { gateways: 3, shared: true },
])("a gateway's own writes, with $gateways gateways and shared: $shared", (options) => {
  test.each([true, false])('outlast a crash before the archive has them (kept before: %s)', async (kept) => {
    const { sim, run, leaf, bucket, homesOf, advance, listed, loseEveryDisk } = await network(options)
    const { key } = await run((await leaf()).openDoc(ROOM))
    const node = homesOf(key).at(-1)
    const [doc, log] = await run(Promise.all([node.peer.openDoc(ROOM), node.peer.openLog(ROOM)]))
    const write = (n) => run(Promise.all([doc.update({ [n]: true }), log.append(n)]))
    await write(0)
    if (kept) await run(node.peer.flush())
    await run(node.engine.archive.refresh())

    const { objects } = bucket ?? node.disk
    const { put } = objects
    objects.put = () => Promise.reject(new Error('It does not answer.'))
    for (let n = 1; n < 9; n++) await write(n)
    await advance(500)
    node.crash()
    objects.put = put
    await node.start()
    await run(node.peer.flush())
    expect(await listed(node.peer)).toEqual([doc.key, log.key].sort())

    for (const other of sim.leaves) other.crash()
    await (bucket ? loseEveryDisk() : node.start())
    const reader = await leaf()
    const all = [0, 1, 2, 3, 4, 5, 6, 7, 8]
    expect(Object.keys((await run(reader.openDoc(ROOM))).state).map(Number)).toEqual(all)
    expect((await run(reader.openLog(ROOM))).entries.map((it) => it.value)).toEqual(all)
  })
})
