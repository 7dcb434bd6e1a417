import { sleep } from '../base/async/abort.ts'
import type { Context } from '../base/context.ts'
import type { PeerId } from '../base/keys.ts'
import type { UserPins } from '../base/pinning.ts'
import type { Layers } from '../routing/deps.ts'
import type { Wire } from '../wire/contract.ts'
import type { HybridClock } from './model/hybrid-clock.ts'
import type { Hash } from './model/merkle-tree.ts'
import type { Author } from './storage/author-key.ts'

/** What the docs of one peer share: the layers below, and this peer's author and clock. */
export interface DocsContext extends Layers {
  author: Author
  time: HybridClock
  hash: Hash
  userPins: UserPins
  /** On a gateway: how a session's requests reach a peer, which may be a leaf or another gateway. */
  requesterFor?: ((peerId: PeerId) => Wire['request']) | undefined
}

/** A gateway has others to serve during long work. A leaf must not wait for a timer, which a hidden tab holds back. */
export async function yieldOnGateway({ role, clock, stopping }: Context): Promise<void> {
  if (role === 'gateway') await sleep(clock, 0, stopping)
}
