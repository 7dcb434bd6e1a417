import { releasedDist } from '../../scripts/test/released.mjs'
import { summary } from '../harness/figures.mjs'
import { onStage } from '../harness/stage.mjs'

/** Each of Seedmesh's entries again, on the build of release 0.2. */
function releasedEntries(row) {
  const dist = releasedDist('0.2')
  return row.entries
    .filter(({ role }) => role === 'seedmesh')
    .map((it) => ({
      ...it,
      role: 'released',
      current: it,
      label: `${it.label}, released`,
      dist,
      file: `${dist}seedmesh.js`,
    }))
}

/** Runs the rounds of one row. The contestants take turns, so a slow spell of the machine hits them all. */
export async function measureRow(row, { rounds, scale, only, released }) {
  const entries = [...row.entries, ...(released ? releasedEntries(row) : [])].filter(
    ({ label }) => !only || new RegExp(only, 'i').test(label),
  )
  const values = entries.map(() => [])
  for (let round = 0; round < (row.fixed ? 1 : rounds); round++) {
    for (const turn of entries.keys()) {
      const at = (turn + round) % entries.length
      const entry = entries[at]
      const value = await onStage(
        (stage) => row.run(stage, row.work(scale), entry),
        undefined,
        entry.dist,
      ).catch((cause) =>
        Promise.reject(new Error(`"${entry.label}" failed. --only can leave it out.`, { cause })),
      )
      values[at].push(value)
    }
  }
  return entries.map(({ label, role, store, current }, at) => ({
    label,
    role,
    store,
    ...summary(values[at]),
    relative: entries.includes(current) && relativeSpeed(row, values[entries.indexOf(current)], values[at]),
  }))
}

/** This checkout's speed as a percentage of the released one's, round by round: the machine drifts between rounds. */
function relativeSpeed(row, current, released) {
  return summary(
    current.map((value, round) => 100 * (value / released[round]) ** (row.lowerIsBetter ? -1 : 1)),
  )
}

/** The best peer, Seedmesh on the same kind of store, and the best limit. */
export function verdict(row, results) {
  const best = (role) =>
    results
      .filter((it) => it.role === role)
      .sort((a, b) => (row.lowerIsBetter ? 1 : -1) * (a.median - b.median))[0]
  const peer = best('peer')
  const ours = results.find((it) => it.role === 'seedmesh' && (!peer || it.store === peer.store))
  return { seedmesh: ours?.median ?? null, peer: peer?.median ?? null, limit: best('limit')?.median ?? null }
}
