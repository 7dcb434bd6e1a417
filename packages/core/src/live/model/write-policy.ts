import type { Cancel } from '../../base/clock.ts'
import type { Secret } from '../../base/crypto.ts'
import type { PeerId } from '../../base/keys.ts'
import type { DocCipher } from './cipher.ts'
import type { DocDescriptor } from './descriptor.ts'
import type { UnsignedUpdate, Update } from './update.ts'

/** A refused update is dropped. A deferred one cannot be accepted yet, and its sender offers it again. */
export type Verdict = 'accept' | 'refuse' | 'defer'

/**
 * Who may write to one doc or log, and with which secret. Every update from another peer passes `judge`, and
 * every one of this peer's passes `sign`, so nothing else in the engine knows of writers or of keys.
 */
export interface WritePolicy {
  readonly descriptor: DocDescriptor
  /** Of an encrypted doc, once it is unlocked. */
  readonly cipher: DocCipher | undefined
  /** False while this peer lacks a key that `sign` needs. */
  readonly canSign: boolean
  /** At a leaf, of a doc whose members change. */
  readonly membership?: Membership
  mayWrite(author: Uint8Array): boolean
  /**
   * A judge for one page of updates, which come newest first. `fromOwnGateway` says that a leaf has the page
   * from its gateway, which has judged it already.
   */
  judge(fromOwnGateway: boolean): (update: Update) => Promise<Verdict>
  /** Takes what the app opened the doc with. Rejects with `INVALID_KEY` unless that is this doc's secret, or lack of one. */
  unlock(secret: Secret | undefined): Promise<void>
  /** Signs a write of this peer's, whose values `cipher` has sealed. An unsent write may come here again. */
  sign(write: UnsignedUpdate): Promise<Update>
}

/** What a leaf must ask about a doc whose readers, writers and secret change. */
export interface Membership {
  /** Whether a value has failed to open for lack of a secret that may yet come. The policy reports that itself. */
  readonly lacksSecret: boolean
  mayRead(author: Uint8Array): boolean
  /** Calls `fn` when the members have changed, or this peer has got another secret. */
  onChange(fn: () => void): Cancel
  /** Resolves to whether the doc may be exchanged with another leaf, which has to prove its author. */
  admits(peerId: PeerId, signal: AbortSignal): Promise<boolean>
  /** Resolves when the gateways can tell that this peer is a member. */
  whenKnown(signal: AbortSignal): Promise<void>
  /** A gateway has refused the doc, and may only have lost the roster. Resolves to whether to subscribe again. */
  appeal(refusal: unknown, gatewayId: PeerId, signal: AbortSignal): Promise<boolean>
  /**
   * Catches up with the members, and resolves to those of this peer's writes that must be signed again, since their
   * secret is no longer the current one. `wereRefused` says that a gateway knows more than this peer did.
   */
  findStale(updates: readonly Update[], wereRefused: boolean): Promise<Update[]>
}
