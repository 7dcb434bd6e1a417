import type { byDemandAlone, underChurn } from './scenario.ts'

const missed = (targets: Record<string, boolean>): string[] =>
  Object.keys(targets).filter((it) => !targets[it])

export function churnMisses(figures: Awaited<ReturnType<typeof underChurn>>): string[] {
  return missed({
    'at least 99.9% of GETs succeed': figures.gets.succeeded >= 0.999,
    'every PUT succeeds': figures.puts.succeeded === 1,
    'the median GET takes at most 3 gateway hops': figures.hops.median <= 3,
    'every subscriber gets every write': figures.writesDelivered === figures.writesOwed,
    'at least 99% of keys end on all three of their homes': figures.keysOnAllHomes >= 0.99 * figures.keys,
    'no cache is over its budget': figures.overBudget === 0,
  })
}

export function demandMisses(figures: Awaited<ReturnType<typeof byDemandAlone>>): string[] {
  return missed({
    'at least 99.9% of GETs for blobs that only leaves hold succeed': figures.gets.succeeded >= 0.999,
    'caches hold keys near their id at least four times as often as their leaves ask for them':
      figures.nearAmongHeld >= 4 * figures.nearAmongAsked,
  })
}
