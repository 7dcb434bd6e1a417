import { sleep } from '../base/async/abort.ts'
import type { Context } from '../base/context.ts'
import type { DocKey, PeerId } from '../base/keys.ts'
import type { DocQuota, PinRemotely } from '../base/pinning.ts'
import type { RoutedLayers } from '../routing/index.ts'
import type { HybridClock } from './model/hybrid-clock.ts'
import type { Hash } from './model/merkle-tree.ts'
import type { Update } from './model/update.ts'
import type { Author } from './storage/author-key.ts'

/** What the docs of one peer share: the layers below, and this peer's author and clock. */
export interface DocsContext extends RoutedLayers {
  author: Author
  time: HybridClock
  hash: Hash
  pinRemotely: PinRemotely
  /** On a gateway. */
  quota?: DocQuota | undefined
  /** On a gateway: those of another peer's verified updates that a pinned doc's quota has room for. */
  withinQuota?(key: DocKey, updates: Update[], from: PeerId): Promise<Update[]>
}

/** A gateway has others to serve during long work. A leaf must not wait for a timer, which a hidden tab holds back. */
export async function yieldOnGateway({ role, clock, stopping }: Context): Promise<void> {
  if (role === 'gateway') await sleep(clock, 0, stopping)
}
