import { expect, test } from 'vitest'
import { CHAT, countReads, logStage, numbers, received, values } from './stage.ts'

// Large entries, so that few make a log of many slices.
const PADDING = new Uint8Array(60_000)
const MB = 1_000_000
const ROOMY = { cache: { budget: '200MB' } }
const shown = (log) => values(log).map(([n]) => n)

async function longLog(length, target = CHAT, options = {}) {
  const it = await logStage({ ...options, gateway: { ...ROOMY, ...options.gateway } })
  const [log, writer] = await it.member(target, undefined, ROOMY)
  const ids = await it.commit(log, ...numbers(0, length).map((n) => [n, PADDING]))
  return { ...it, log, writer, ids }
}

test.each([CHAT, { ...CHAT, compactable: true }])(
  'a gateway reads a whole log only as fast as it sends it, and does not keep it in memory: %o',
  async (target) => {
    const { log, ids, gateway, leaf, open, member, run, until } = await longLog(650, target)
    const reads = countReads(await gateway.start())
    const node = await leaf(ROOMY)
    let aheadBytes = 0
    const off = gateway.engine.wire.on('served', () => {
      aheadBytes = Math.max(aheadBytes, reads.bytes - received(node))
    })
    const whole = await open(node, target)
    off()
    expect(shown(whole)).toEqual(numbers(0, 650))
    expect(aheadBytes).toBeLessThan(6 * MB)

    // What has left memory is read again, and still takes changes.
    await run(log.remove(ids[500]))
    await until(() => whole.entries.length === 649)
    reads.bytes = 0
    const [most] = await member(target, { last: 600 }, ROOMY)
    expect(most.entries.map((it) => it.id)).toEqual(ids.slice(49).filter((id) => id !== ids[500]))
    expect(reads.bytes).toBeGreaterThan(20 * MB)
  },
  30_000,
)

test('a reader of the last entries does not wait while a new gateway copies the log, be that its root or not', async () => {
  const roots = new Set()
  for (let seed = 1; roots.size < 2; seed++) {
    const { sim, log, gateway, leaf, open, until } = await longLog(300, CHAT, {
      seed,
      gateway: { networkKey: 'simulated' },
    })
    const node = await leaf()
    const added = await sim.addGateway(ROOMY)
    await until(() => gateway.engine.cluster.knownHomes(log.key).length === 2)
    roots.add(gateway.engine.cluster.knownHomes(log.key)[0] === added.id)
    const copiedBytes = () => added.engine.cache.peek(log.key)?.bytes ?? 0
    expect(shown(await open(node, CHAT, { last: 5 }))).toEqual(numbers(295, 300))
    expect(copiedBytes()).toBeLessThan(12 * MB)
    await until(() => copiedBytes() > 18 * MB)
  }
}, 30_000)
