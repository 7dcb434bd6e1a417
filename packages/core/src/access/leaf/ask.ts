import type { Backoff } from '../../base/async/backoff.ts'
import { retry } from '../../base/async/retry.ts'
import type { Clock } from '../../base/clock.ts'
import { isRetryable, SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { AskOptions, Gateways } from '../contract.ts'

const BACKOFF: Backoff = { initialDelayMs: 25, maxDelayMs: 2000, jitter: 0.5 }
/** The rounds that a refusal waits for a gateway which is still joining: about three seconds. */
const ROUNDS_FOR_JOINING = 8

/** See `Gateways.ask`. */
export function askGateways<T>(
  clock: Clock,
  gateways: Omit<Gateways, 'ask'>,
  request: (peerId: PeerId) => Promise<T>,
  { signal, once, prefer }: AskOptions,
): Promise<T> {
  const refusals = new Map<PeerId, unknown>()
  let waitFailed = false

  async function round(): Promise<T> {
    if (!once && gateways.joined().length === 0) {
      await gateways.whenJoined(signal).catch((error) => {
        waitFailed = true
        throw error
      })
    }
    let failure: unknown
    for (const peerId of gateways.joined().sort((a, b) => Number(b === prefer) - Number(a === prefer))) {
      if (refusals.has(peerId)) continue
      try {
        return await request(peerId)
      } catch (error) {
        signal.throwIfAborted()
        if (isRetryable(error)) failure ??= error
        else refusals.set(peerId, error)
      }
    }
    throw (
      failure ??
      refusals.get(gateways.joined()[0] ?? '') ??
      new SeedmeshError('OFFLINE', 'No gateway is connected.', { cause: gateways.offlineError() })
    )
  }

  function mayYetAnswer(rounds: number): boolean {
    const joined = gateways.joined()
    if (joined.length === 0 || joined.some((peerId) => !refusals.has(peerId))) return true
    const isJoining = gateways.statuses().some((it) => !it.joined && !it.error)
    return isJoining && joined.length === 1 && rounds < ROUNDS_FOR_JOINING
  }

  const when = (_: unknown, rounds: number): boolean => !once && !waitFailed && mayYetAnswer(rounds)
  return retry(clock, { backoff: BACKOFF, signal, when }, round)
}
