import type { Secret } from '../../base/crypto.ts'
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
