import { hasCode, invalidArgument, isRetryable, SeedmeshError } from '../base/errors.ts'
import { formatSize } from '../base/sizes.ts'
import { MAX_DOC_BYTES, MAX_FIELDS } from './model/limits.ts'

/**
 * Whether the other peer gave no answer, so that the request is retried in silence, or elsewhere.
 * `RATE_LIMITED` is retryable too, but is an answer: the app has too many docs open, and is told so.
 */
export function isUnreachable(error: unknown): boolean {
  return hasCode(error, 'STOPPED') || (isRetryable(error) && !hasCode(error, 'RATE_LIMITED'))
}

export function malformed(): SeedmeshError {
  return invalidArgument('A write to a doc is malformed, or is not signed by one of its writers.')
}

export function docTooLarge(subject: string): SeedmeshError {
  return new SeedmeshError(
    'TOO_LARGE',
    `${subject} would take the doc past ${MAX_FIELDS} fields (deleted ones count) or ` +
      `${formatSize(MAX_DOC_BYTES)}. Shrink its values, or go on in a new doc.`,
  )
}

// Every session ends with it, and capturing a stack costs more than the rest of that.
const SESSION_ENDED = new SeedmeshError('OFFLINE', 'The subscription has ended.')

/** Like a lost connection, it is mended by subscribing again. */
export function sessionEnded(): SeedmeshError {
  return SESSION_ENDED
}

export function noRoomError(): SeedmeshError {
  return new SeedmeshError('TOO_LARGE', 'The gateway has no room for this doc. Raise its --cache.')
}

export function cutOffError(): SeedmeshError {
  return new SeedmeshError(
    'TOO_LARGE',
    "The gateways' replicas of this doc together pass its limits, or one has no room for it. Shrink its values.",
  )
}

export function overQuotaError(): SeedmeshError {
  return new SeedmeshError(
    'QUOTA_EXCEEDED',
    'This write would take its user past the quota, or the gateway past its space. Delete or unpin something.',
  )
}

export function notFound(): SeedmeshError {
  return new SeedmeshError(
    'NOT_FOUND',
    'Nobody that can be reached has this doc. Open it on a peer with a replica, and pin it to keep it.',
  )
}

export function readOnlyError(): SeedmeshError {
  return new SeedmeshError('FORBIDDEN', "This peer's token lets it read, but not write.")
}
