// When to ask the certificate authority. The figures keep within the rate limits of Let's Encrypt.
import { type Backoff, backoffMs } from '#core/base/async/backoff.ts'

const HOUR_MS = 3_600_000
const SHORT_LIVED_MS = 10 * 24 * HOUR_MS
/** An attempt places at most two orders, and the authority allows five failed validations an hour. */
const FAILED_ORDERS_BEFORE_PAUSE = 4
const UNREACHABLE_BACKOFF: Backoff = { initialDelayMs: 5000, maxDelayMs: HOUR_MS, jitter: 0.2 }
const REFUSED_BACKOFF: Backoff = { initialDelayMs: 60_000, maxDelayMs: 6 * HOUR_MS, jitter: 0.2 }
/** The longest limit of Let's Encrypt lasts a week. A longer `Retry-After` is taken for a mistake. */
const MAX_RETRY_AFTER_MS = 7 * 24 * HOUR_MS

/** What is stored of failures, so that a gateway that restarts in a loop keeps within the limits too. */
export interface FailureHistory {
  /** When recent orders failed, oldest first. */
  failedOrdersAtMs: number[]
  /** The end of the authority's last `Retry-After`. */
  notBeforeMs: number
}

export interface Failure {
  /** The authority gave no answer, or said that it is out of order. */
  unreachable: boolean
  failedOrders: number
  retryAfterMs: number
}

/** When the authority would like a certificate renewed, and how long until it should be asked again. */
export interface RenewalWindow {
  startMs: number
  endMs: number
  retryAfterMs: number
}

/** With a third of the certificate's life left, or half for a short-lived one. */
export function renewalTime(validFromMs: number, validToMs: number, nowMs: number): number {
  const lifeMs = validToMs - validFromMs
  const dueMs = validToMs - lifeMs / (lifeMs <= SHORT_LIVED_MS ? 2 : 3)
  // On a machine whose clock is far ahead, every new certificate would be due at once.
  return Math.round(Math.max(dueMs, nowMs + lifeMs / 4))
}

/** A moment within the window. `random` stays the same for one certificate, so that asking again does not move it. */
export function timeInWindow(
  { startMs, endMs }: RenewalWindow,
  validity: { validFromMs: number; validToMs: number },
  random: number,
): number {
  const latestMs = validity.validToMs - (validity.validToMs - validity.validFromMs) / 10
  return Math.round(Math.min(startMs + random * (endMs - startMs), latestMs))
}

/** The wait before the window is asked for again, within the bounds of RFC 9773, section 4.3. */
export function windowCheckDelayMs(retryAfterMs = 0): number {
  return Math.min(Math.max(retryAfterMs || 6 * HOUR_MS, 60_000), 24 * HOUR_MS)
}

/** The least time between two renewals, against an authority that calls every certificate due. */
export function renewalGapMs(validFromMs: number, validToMs: number): number {
  return Math.min(HOUR_MS, (validToMs - validFromMs) / 4)
}

export function withFailure(history: FailureHistory, failure: Failure, nowMs: number): FailureHistory {
  const added = Array.from({ length: failure.failedOrders }, () => nowMs)
  return {
    failedOrdersAtMs: [...history.failedOrdersAtMs, ...added].slice(-FAILED_ORDERS_BEFORE_PAUSE),
    notBeforeMs: failure.retryAfterMs > 0 ? nowMs + Math.min(failure.retryAfterMs, MAX_RETRY_AFTER_MS) : 0,
  }
}

/** The earliest time that the rate limits allow. A restart skips the back-off, since something was mended, but not this. */
export function earliestAttempt({ failedOrdersAtMs, notBeforeMs }: FailureHistory): number {
  const oldestMs = failedOrdersAtMs.at(-FAILED_ORDERS_BEFORE_PAUSE)
  return Math.max(notBeforeMs, oldestMs === undefined ? 0 : oldestMs + HOUR_MS)
}

export function retryDelayMs(failure: Failure, failuresInARow: number, random: number): number {
  return backoffMs(failure.unreachable ? UNREACHABLE_BACKOFF : REFUSED_BACKOFF, failuresInARow, random)
}
