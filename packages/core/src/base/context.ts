import type { Calls } from './async/calls.ts'
import type { BlockedKeys } from './blocked-keys.ts'
import type { Buffers } from './buffers.ts'
import type { Clock } from './clock.ts'
import type { Crypto } from './crypto.ts'
import type { SeedmeshError } from './errors.ts'
import type { Key, PeerId } from './keys.ts'

/** Structured logging, in pino's shape. Fields never hold a secret. A leaf prints only warnings. */
export interface Log {
  debug(fields: object, message: string): void
  info(fields: object, message: string): void
  warn(fields: object, message: string): void
}

/** What every layer of one peer shares. */
export interface Context {
  readonly id: PeerId
  readonly role: 'leaf' | 'gateway'
  readonly clock: Clock
  readonly crypto: Crypto
  readonly buffers?: Buffers
  readonly log: Log
  readonly calls: Calls
  /** Aborts, with `STOPPED`, when the peer stops. Background work runs under it. */
  readonly stopping: AbortSignal
  /** The keys that the operator has taken down. Empty on a leaf. */
  readonly blocked: BlockedKeys
  /** Tells the app, through the `error` event, of a failure that no call of its own can carry. */
  report(error: SeedmeshError, key?: Key): void
  /** In a page: has the browser fetch anew its cached `/seedmesh.mjs`. Resolves to whether that is another build now. */
  readonly refreshScript?: (() => Promise<boolean>) | undefined
}
