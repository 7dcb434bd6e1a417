import { forEach } from '../../base/async/pipeline.ts'
import { SerialQueue } from '../../base/async/serial-queue.ts'
import { type AuthorId, type DocKey, keyBytes } from '../../base/keys.ts'
import { billingOf } from '../../live/gateway/billing.ts'
import { authorOf } from '../../live/gateway/ledger.ts'
import type { DocRegistry } from '../../live/runtime/registry.ts'
import { CachePriority } from '../../live/sync/protocol.ts'
import type { SpacePins } from '../../pins/contract.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import type { Roster } from '../model/index.ts'
import type { FollowedRoster } from './followed-roster.ts'
import type { Memberships } from './memberships.ts'
import { unlessStopped } from './timer.ts'

/** By then the charges of an ex-member's last writes have come here. */
const LATER_MS = 5000

export interface StewardDeps extends GatewayLayers {
  registry: DocRegistry
  spacePins: SpacePins
  memberships: Memberships
}

/** The name under which a ledger knows an author. */
export function payerNameOf(author: AuthorId): string {
  return authorOf({ author: keyBytes(author) })
}

/**
 * At a space's home: does what its roster says. It compares the roster with the records and mends the difference, so
 * it can run any number of times, at any home, and a crash leaves the work to the next run.
 */
export class Steward {
  readonly #deps: StewardDeps
  readonly #followed: FollowedRoster
  readonly #queue = new SerialQueue()
  #isDue = false

  constructor(deps: StewardDeps, followed: FollowedRoster) {
    this.#deps = deps
    this.#followed = followed
  }

  /** Resolves when what is erased has gone, and the members' records are current. The caller holds the roster. */
  tidy(): Promise<void> {
    const { context, spacePins, memberships, erasures } = this.#deps
    const { key } = this.#followed.doc
    return this.#queue.run(async () => {
      if (erasures.has(key)) return
      const roster = await this.#followed.current(context.stopping)
      const isErased = (root: string): boolean =>
        root !== key && (roster.deleted || roster.erased.has(root as DocKey))
      // A roster that this home has lost must not take its members' records with it.
      const listing = roster.size > 0 && memberships.set(key, roster.members)
      await Promise.all([listing, spacePins.erase(key, isErased)])
      if (roster.deleted) await this.#deleteRoster()
    })
  }

  /** Tidies again in a while, for what was under way, and then passes ex-members' charges to the owner. */
  later(): void {
    const { context } = this.#deps
    if (this.#isDue) return
    this.#isDue = true
    const release = this.#followed.hold()
    unlessStopped(context, LATER_MS, () => {
      this.#isDue = false
      this.tidy()
        .then(() => this.#passOnCharges())
        .catch((err) =>
          context.log.debug({ err, key: this.#followed.doc.key }, 'a space could not be tidied'),
        )
        .finally(release)
    })
  }

  /** The owner's signed `delete` stays, as the proof for members who are away. */
  async #deleteRoster(): Promise<void> {
    const { spacePins, erasures } = this.#deps
    const { key, replica } = this.#followed.doc
    const owner = this.#followed.known?.owner
    const proof = (await replica.updates()).find((update) => {
      const entry = this.#followed.entryOf(update)
      return entry?.operation.type === 'delete' && entry.author === owner && entry.parents.length === 0
    })
    await erasures.erase([key], proof?.bytes)
    await spacePins.erase(key, () => true)
  }

  /** The roster's ledger has the user of each author who has been here. An ex-member's is changed last, to mark it done. */
  async #passOnCharges(): Promise<void> {
    const { context, spacePins, registry } = this.#deps
    const { doc, known: roster } = this.#followed
    if (!roster || roster.deleted) return
    const payers = new Map((await billingOf(doc).known()).payers.map((it) => [it.author, it]))
    const heir = payers.get(payerNameOf(roster.owner))
    // Without a date it is only the user who restored the owner's entries.
    if (!heir?.claimedAtMs) return
    const payersOf = (authors: Iterable<AuthorId>) =>
      [...authors].flatMap((it) => payers.get(payerNameOf(it)) ?? [])
    const gone = payersOf(exMembersOf(roster)).filter((it) => it.user !== heir.user)
    if (gone.length === 0) return
    const writers = new Set(gone.map((it) => it.user))
    const staying = new Set(payersOf(roster.members.keys()).map((it) => it.user))
    const pinners = new Set([...writers].filter((user) => !staying.has(user)))
    const nowMs = Math.floor(context.clock.now())
    const claims = gone.map((it) => ({
      ...it,
      user: heir.user,
      claimedAtMs: Math.max(nowMs, it.claimedAtMs + 1),
    }))
    const docs = await spacePins.passOn(doc.key, { pinners, writers }, heir.user)
    await forEach(
      docs.filter((key) => key !== doc.key),
      async (key) => {
        const shared = registry.open(key)
        const release = shared.retain({ priority: CachePriority.put, admit: { kind: 'use' } })
        try {
          await shared.replica.load()
          await shared.upstream.ready(context.stopping)
          await billingOf(shared).hear(claims)
          await shared.upstream.acknowledge()
        } finally {
          release()
        }
      },
    )
    await billingOf(doc).hear(claims)
  }
}

function exMembersOf(roster: Roster): AuthorId[] {
  return [...roster.fold.tenures.keys()].filter((it) => !roster.members.has(it))
}
