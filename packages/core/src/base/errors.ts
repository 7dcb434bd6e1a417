export const ERROR_CODES = [
  'NOT_FOUND',
  'OFFLINE',
  'TIMEOUT',
  'INVALID_KEY',
  'INVALID_ARGUMENT',
  'TOO_LARGE',
  'BUDGET_EXCEEDED',
  'FORBIDDEN',
  'RATE_LIMITED',
  'STORAGE_FAILED',
  'STOPPED',
  'DIAL_SELF',
  'NO_ADDRESS',
  'CONNECTION_LIMIT',
  'DIAL_FAILED',
  'QUOTA_EXCEEDED',
  'BLOCKED',
  'UNSUPPORTED',
] as const

/** What kind of failure a {@link SeedmeshError} is. A code keeps its meaning across releases. */
export type ErrorCode = (typeof ERROR_CODES)[number]

/** Why one address could not be dialled. */
export type DialFailureReason =
  'timeout' | 'refused' | 'dns' | 'negotiation' | 'identity-mismatch' | 'unsupported-transport'

/** One address of a failed dial. */
export interface DialFailure {
  address: string
  reason: DialFailureReason
}

/** Every failure that Seedmesh reports. Branch on `code`; the message is for people. */
export class SeedmeshError extends Error {
  override readonly name = 'SeedmeshError'
  readonly code: ErrorCode
  /** With `DIAL_FAILED`: every address that was tried, and why it failed. */
  declare readonly failures?: DialFailure[]
  /** From `flush`: the key of the write that could not be delivered. It carries no secret. */
  declare readonly key?: string

  /** `seedmesh/yjs` is a bundle with its own copy of this class, and errors pass between the two. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: it is the class that was asked about, which may be a subclass.
    const { prototype } = this
    if (prototype === SeedmeshError.prototype) return (value as Error | undefined)?.name === 'SeedmeshError'
    return Object.prototype.isPrototypeOf.call(prototype, value as object)
  }

  constructor(
    code: ErrorCode,
    message: string,
    options: { cause?: unknown; failures?: DialFailure[]; key?: string } = {},
  ) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause })
    this.code = code
    if (options.failures) this.failures = options.failures
    if (options.key) this.key = options.key
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is SeedmeshError {
  return error instanceof SeedmeshError && codes.includes(error.code)
}

/**
 * What may mend a failed request: nothing; sending it to the same peer again, as that is busy for a moment; or
 * another peer, and failing that a longer wait. The order is the wire's.
 */
export const RETRIES = ['no', 'later', 'elsewhere'] as const
export type Retry = (typeof RETRIES)[number]

// Beside the errors, so that it is no part of the public class.
const retries = new WeakMap<SeedmeshError, Retry>()

/** Marks an error for which its code alone would give the wrong `Retry`. */
export function withRetry<E extends SeedmeshError>(retry: Retry, error: E): E {
  retries.set(error, retry)
  return error
}

export function retryOf(error: unknown): Retry {
  if (!(error instanceof SeedmeshError)) return 'no'
  return retries.get(error) ?? (hasCode(error, 'OFFLINE', 'TIMEOUT', 'RATE_LIMITED') ? 'elsewhere' : 'no')
}

export function isRetryable(error: unknown): boolean {
  return retryOf(error) !== 'no'
}

/** A refusal that passes by itself, as that of a rate does. The wire sends such a request again. */
export function busy(message: string): SeedmeshError {
  return withRetry('later', new SeedmeshError('RATE_LIMITED', message))
}

export function invalidArgument(message: string): SeedmeshError {
  return new SeedmeshError('INVALID_ARGUMENT', message)
}

export function stopped(): SeedmeshError {
  return new SeedmeshError('STOPPED', 'This peer has been stopped. Create a new one with createPeer().')
}

/** Names the write that a `flush` failed on, as it fails every later one until it is delivered or given up. */
export function undelivered(error: unknown, key: string): unknown {
  if (!(error instanceof SeedmeshError) || ['STOPPED', 'OFFLINE', 'TIMEOUT'].includes(error.code))
    return error
  const advice = `A write to ${key} is not delivered. To give it up, call discard() on its doc or log, or for a blob peer.forget(error.key).`
  return new SeedmeshError(error.code, `${error.message} ${advice}`, { cause: error, key })
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}
