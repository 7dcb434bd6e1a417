import type { SerialQueue } from '../../base/async/serial-queue.ts'
import type { Cancel } from '../../base/clock.ts'
import type { Emitter } from '../../base/emitter.ts'
import type { SeedmeshError } from '../../base/errors.ts'
import type { DocKey, PeerId } from '../../base/keys.ts'
import type { DocsContext } from '../context.ts'
import type { Update } from '../model/update.ts'
import type { Replica } from '../storage/replica.ts'
import type { DocBilling } from './billing.ts'
import type { Push, Pushed } from './docs.pb.ts'
import type { SearchScope } from './protocol.ts'
import type { Retention, UpstreamNeeds } from './retentions.ts'
import type { SendQueue } from './send-queue.ts'

/** An UPDATE request. */
export type Page = Partial<Push> & Pick<Push, 'key' | 'updates'>

export interface SyncEvents {
  change: ReadonlySet<string>
  /** These updates have come or gone, even if no value has changed. It follows any `change`. */
  merged: readonly Update[]
  /** The upstream's state may have changed. With a failure, an attempt has failed. */
  'upstream-change': { error: unknown } | undefined
  /** A leaf's gateway has confirmed its lease, and named these other subscribers. */
  renewed: PeerId[]
  /** Both ends have the session now. */
  'session-open': DocSession
  'session-end': DocSession
  /** What was shown under these names may no longer be pending. */
  settled: readonly string[]
  /** What has become of this peer's writes may have changed. */
  saving: undefined
  progress: undefined
  error: SeedmeshError
}

/** What a doc knows of one of its sessions, inbound or outbound. */
export interface DocSession {
  readonly peerId: PeerId
  readonly id: number
  readonly scope: SearchScope
  /** Whether this peer opened it. */
  readonly outbound: boolean
  /** Whether both ends have had it. */
  readonly opened: boolean
  readonly ended: boolean
  readonly queue: SendQueue
  /** Merges the pages that the other end pushes, in the order in which they came. */
  readonly incoming: SerialQueue
  /** Whether changes to the replica here are sent to the other end. */
  readonly sends: boolean
  /** Changes with an earlier timestamp are outside the other end's window, and are not sent. */
  readonly sendsSince: number
  /** Pages that the other end pushes wait for this, so as not to overtake those that we pull. */
  readonly pulling: Promise<unknown> | undefined
  /** Sends a page by itself, past `queue`. */
  push(request: Page, unhurried: boolean): Promise<Pushed>
  /** Called every few seconds. */
  tick(): void
  /** `tell` is false when the other end knows, or cannot be told. */
  end(error?: unknown, tell?: boolean): void
}

/** What sessions, the upstream and the writing side need of the doc that they work for. */
export interface SyncedDoc {
  readonly deps: DocsContext
  readonly key: DocKey
  readonly replica: Replica
  /** Shows what other leaves send, which does not enter the replica. */
  readonly overlay: { hear(updates: readonly Update[]): void }
  /** What this peer's unacknowledged writes ask of the gateway. */
  readonly outbox: { readonly pinning: { pin: boolean; expiresInMs: number } }
  /** Whether this peer has unacknowledged writes, and whether a flush waits for them. */
  readonly acks: { readonly pending: boolean; readonly awaited: boolean }
  /** On a gateway. */
  readonly billing: DocBilling | undefined
  readonly events: Emitter<SyncEvents>
  readonly sessions: ReadonlyMap<PeerId, readonly DocSession[]>
  readonly closed: boolean
  /** Whether the app has it open. */
  readonly open: boolean
  /** Whether the cache must keep it, whatever its size. */
  readonly protected: boolean
  retain(retention: Retention): Cancel
  /** Undefined if nothing asks for an upstream session. */
  needs(): UpstreamNeeds | undefined
  /** The app is shown a log's entries from this timestamp on. */
  heldSince(): number
  lastAccessMs(): number
  attach(session: DocSession): void
  detach(session: DocSession): void
  allSessions(): DocSession[]
  /** The UPDATE request that carries a page. */
  pushOf(page: Update[]): Page
  /** A leaf's gateway has told it the time, and perhaps whether it may write and whether it had lost the doc. */
  onGatewayReply(readOnly?: boolean, lost?: boolean): Promise<void>
  report(error: SeedmeshError): void
}
