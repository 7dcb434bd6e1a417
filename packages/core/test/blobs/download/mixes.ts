import { expect } from 'vitest'
import { Chance } from '../../sim/index.ts'
import { both, MIB, startLab } from '../links.ts'

/** A number is a sound holder's line, in kbit/s. */
const KINDS = [
  64,
  500,
  2000,
  5000,
  50_000,
  'capped',
  'part',
  'silent',
  'liar',
  'damaged',
  'vanishing',
  'hard NAT',
]

/**
 * Reads one blob from the gateway alone, and again beside holders, which must cost little. The seed picks the
 * reader's line, and the holders unless they are given.
 */
export async function checkMix(seed, kinds = undefined) {
  const chance = new Chance(seed)
  const kbit = chance.pick([1000, 10_000, 10_000, 50_000, 200_000])
  const size = (kbit === 1000 ? 3 : kbit === 10_000 ? 5 : 12) * MIB
  const lab = await startLab({
    seed,
    delayMs: chance.pick([
      [1, 3],
      [10, 25],
      [10, 80],
    ]),
  })
  const key = await lab.publish(size)
  // Each connection draws a delay of its own, and the two readers must be equally far from the gateway.
  const { network } = lab.sim
  const [conditions, delayMs] = [network.conditions, network.drawDelayMs()]
  async function startReader(options) {
    network.conditions = { ...conditions, delayMs: [delayMs, delayMs] }
    const node = await lab.leaf(both(kbit), options)
    network.conditions = conditions
    return node
  }
  const alone = await startReader({ direct: false, seed: false })
  const { ms: aloneMs } = await lab.sim.run(lab.timeGet(alone, key))

  kinds ??= Array.from({ length: chance.pick([1, 2, 3, 5]) }, () => chance.pick(KINDS))
  const vanishing = []
  for (const kind of kinds) {
    const options = { capped: { seed: { bytesPerSecond: 200_000 } }, 'hard NAT': { hardNat: true } }[kind]
    const range = kind === 'part' ? { end: MIB / 2 } : {}
    const holder = await lab.holder(key, both(typeof kind === 'number' ? kind : 5000), options, range)
    if (kind === 'silent') lab.silence(holder)
    if (kind === 'liar') lab.makeLiar(holder)
    if (kind === 'damaged') lab.damageDisk(holder)
    if (kind === 'vanishing') vanishing.push(holder)
  }
  const reader = await startReader()
  for (const it of vanishing) lab.sim.clock.after(aloneMs / 2, () => it.crash({ silent: true }))
  const { ms } = await lab.sim.run(lab.timeGet(reader, key))
  expect(ms, `seed ${seed}, ${kbit} kbit/s, alone ${aloneMs} ms, holders ${kinds}`).toBeLessThan(
    1.25 * aloneMs + 500,
  )
}
