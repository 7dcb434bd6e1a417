import type { AuthorId, PeerId } from '../../base/keys.ts'
import type { DocPins } from '../../base/pinning.ts'
import { billingOf } from '../../live/gateway/billing.ts'
import type { ActiveDoc } from '../../live/runtime/active-doc.ts'
import { Doorkeeper } from './doorkeeper.ts'
import { FollowedRoster } from './followed-roster.ts'
import { TIDY } from './protocol.ts'
import { payerNameOf, Steward, type StewardDeps } from './steward.ts'

/** All that a gateway has of one space while its roster is active. */
export class GatewaySpace {
  readonly followed: FollowedRoster
  readonly doorkeeper: Doorkeeper
  readonly steward: Steward
  readonly #deps: StewardDeps & { docPins: DocPins }
  #isTidied = false

  constructor(deps: StewardDeps & { docPins: DocPins }, roster: ActiveDoc) {
    this.#deps = deps
    this.followed = new FollowedRoster(roster)
    this.doorkeeper = new Doorkeeper(deps, this.followed)
    this.steward = new Steward(deps, this.followed)
    // Entries that meet after a partition, or are given back, come with no acknowledgement to ask for it.
    this.followed.events.on('change', () => {
      if (!roster.closed && deps.cluster.knownHomes(roster.key)[0] === deps.context.id) this.steward.later()
    })
  }

  /** Resolves when the space's home has done what the roster says. */
  async tidy(): Promise<void> {
    const space = this.followed.doc.key
    this.#isTidied = true
    await this.#deps.cluster.askHome(space, TIDY, { space })
  }

  /**
   * A member has come. Only its gateway knows its user, and records that in the roster's ledger. The first one also
   * has the home finish what a crash may have cut short.
   */
  async welcome(author: AuthorId, peerId: PeerId): Promise<void> {
    const { context, docPins } = this.#deps
    const billing = billingOf(this.followed.doc)
    const [name, user] = [payerNameOf(author), docPins.userOf(peerId)]
    const old = (await billing.known()).payers.find((it) => it.author === name)
    if (user !== undefined && (old?.user !== user || old.claimedAtMs === 0)) {
      const claimedAtMs = Math.max(Math.floor(context.clock.now()), (old?.claimedAtMs ?? 0) + 1)
      await billing.hear([{ author: name, user, claimedAtMs }])
    }
    if (!this.#isTidied) await this.tidy()
  }
}
