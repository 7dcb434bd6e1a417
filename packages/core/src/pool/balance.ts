import type { Balance } from './options.ts'

export interface Candidate {
  readonly relayed: boolean
  readonly streams: number
  /** Bulk requests in flight, which are among its `streams`. */
  readonly bulk: number
}

/** Picks a connection. `turn` counts the earlier picks of the same kind, bulk or not. */
export function balance<T extends Candidate>(
  all: readonly T[],
  policy: Balance,
  bulk: boolean,
  turn: number,
): T | undefined {
  if (all.length <= 1) return all[0]
  let fit = prefer(all, (it) => !it.relayed)
  // A small request would wait behind the chunks that a socket has queued.
  if (!bulk) fit = prefer(fit, (it) => it.bulk === 0)
  if (policy === 'least-loaded') {
    const least = Math.min(...fit.map((it) => it.streams))
    fit = fit.filter((it) => it.streams === least)
  }
  return fit[turn % fit.length]
}

function prefer<T>(all: readonly T[], isBetter: (it: T) => boolean): readonly T[] {
  return all.some(isBetter) ? all.filter(isBetter) : all
}
