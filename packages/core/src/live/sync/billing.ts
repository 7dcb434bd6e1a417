import type { SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { Merged } from '../model/merge-rule.ts'
import type { Update } from '../model/update.ts'

/** What a write does to a doc that has no pin. */
export interface Pinning {
  pin: boolean
  /** Zero for never. */
  expiresInMs: number
}

export interface Admission {
  taken: Update[]
  /** Why the others were not. */
  refusal?: SeedmeshError | undefined
}

/** What the engine asks of a gateway about pins and quotas. gateway/billing.ts implements it. */
export interface DocBilling {
  /** Whether it has a pin, and this gateway is one of its homes. */
  readonly isKeptHere: boolean
  /** Whether a holder has given it back, while it had no pin. */
  readonly wasRestored: boolean
  isKept(): boolean | Promise<boolean>
  /** Decides which verified updates are merged. `own` is given if they are the sender's own new writes. */
  admit(updates: Update[], from: PeerId, own: Pinning | undefined): Promise<Admission>
  onMerged(merged: Merged): void
  /** Resolves when the doc is pinned if `writer` asks for that, and `replicate` has resolved. */
  acknowledge(writer: PeerId, pinning: Pinning, replicate: () => Promise<void>): Promise<void>
}
