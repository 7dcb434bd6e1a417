import { expect, test } from 'vitest'
import { KIB } from '#core/base/bytes.ts'
import { ROOM, record, stage } from '../live/stage.ts'
import { ranking } from './homes.ts'

// By their distance from the doc: 0 is its root. A silent cut is to the others what SIGSTOP is.
const CASES = [0, 1, 2].flatMap((frozen) => [0, 1, 2].map((joined) => [frozen, joined]))

test.each(CASES)(
  'with gateway %i of three frozen, a leaf of gateway %i flushes and pins, each in under 15 s',
  async (frozen, joined) => {
    for (const isOpen of [true, false]) {
      const { sim, run, open, leaf, advance, commit } = await stage({ gateways: 3, gateway: { pins: {} } })
      const ranked = ranking(sim).nearest((await open(await sim.addLeaf([]))).key)
      const node = await leaf({}, ranked[joined])
      let doc = isOpen && (await open(node))
      if (doc) await commit(node, doc, { first: 1 })
      await advance(3000)
      sim.partition([ranked[frozen]])

      // Again and again, while the others come to take it for dead and begin to dial it.
      for (let round = 0; round < 6; round++) {
        const startMs = sim.clock.elapsedMs()
        doc ||= await open(node, ROOM)
        void node.peer.put(sim.chance.bytes(100 * KIB))
        await commit(node, doc, { round })
        const flushedMs = sim.clock.elapsedMs()
        await run(node.peer.pin(doc.key, { remote: true }))
        expect(flushedMs - startMs).toBeLessThan(15_000)
        expect(sim.clock.elapsedMs() - flushedMs).toBeLessThan(15_000)
        await advance(4000)
      }
    }
  },
)

test('a leaf whose own link stalls keeps both of its gateways', async () => {
  const { sim, run, leaf, advance } = await stage({ gateways: 3 })
  const node = await leaf()
  await advance(3000)
  const closed = record(node.peer, 'connection:close')
  sim.clock.after(8000, sim.partition([node]))
  await run(node.peer.put('hello'))
  expect([closed, node.engine.gateways.joined().length]).toEqual([[], 2])
})
