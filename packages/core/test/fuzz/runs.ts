const long = process.env.FUZZ_RUNS !== undefined

/** Fixed in CI. A long run takes a new one each time, unless FUZZ_SEED repeats one that failed. */
export const SEED = Number(process.env.FUZZ_SEED ?? (long ? Date.now() % 2 ** 31 : 1))
/** For Vitest, where 0 means no limit. */
export const TIMEOUT_MS = long ? 0 : undefined

/** How many inputs to try. `cost` is roughly how many plain decodings one of them is worth. */
export function runs(inCi: number, cost = 1): number {
  return long ? Math.max(inCi, Math.ceil(Number(process.env.FUZZ_RUNS) / cost)) : inCi
}
