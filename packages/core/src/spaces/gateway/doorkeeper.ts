import type { Cancel } from '../../base/clock.ts'
import type { SeedmeshError } from '../../base/errors.ts'
import { type AuthorId, encodeKey, type PeerId } from '../../base/keys.ts'
import { InboundSession } from '../../live/sync/inbound-session.ts'
import type { DocSession, SyncedDoc } from '../../live/sync/synced-doc.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import { KEY_BYTES } from '../model/entry.ts'
import { errorOf, isInvitationProof, type Roster } from '../model/index.ts'
import { erased, notMember } from './errors.ts'
import type { FollowedRoster } from './followed-roster.ts'

/** How long a member who has left keeps its session on the roster, to have its `leave` acknowledged. */
const FAREWELL_MS = 10_000
/** How long a proof of an invitation stands. Whoever takes longer to join shows it again. */
const GUEST_MS = 60_000

interface Watched {
  doc: SyncedDoc
  author: AuthorId | undefined
  /** The invitation by which one who is not yet a member reads the roster. */
  invitation: AuthorId | undefined
  cancels: Cancel[]
}

/** Admits leaves to the sessions of one space, and ends those of an author who is no member any more. */
export class Doorkeeper {
  readonly #layers: GatewayLayers
  readonly #followed: FollowedRoster
  readonly #sessions = new Map<DocSession, Watched>()
  /** The invitations of the leaves whose sessions are about to open. */
  readonly #guests = new Map<PeerId, AuthorId>()

  constructor(layers: GatewayLayers, followed: FollowedRoster) {
    this.#layers = layers
    this.#followed = followed
    followed.events.on('change', () => {
      for (const session of [...this.#sessions.keys()]) this.#check(session)
    })
  }

  /** Rejects unless the leaf may read the doc. The result is called once its session has opened, or has failed to. */
  async admit(roster: Roster, doc: SyncedDoc, peerId: PeerId, proof: Uint8Array): Promise<Cancel> {
    const { access, context } = this.#layers
    const author = access.authorOf(peerId) as AuthorId | undefined
    const shown = { invitation: proof.slice(0, KEY_BYTES), proof: proof.slice(KEY_BYTES) }
    const isGuest =
      author && shown.proof.length > 0 && (await isInvitationProof(context.crypto, roster.key, author, shown))
    const invitation = isGuest ? encodeKey('author', shown.invitation) : undefined
    const refusal = this.#refusalOf(roster, { doc, author, invitation })
    if (refusal) throw refusal
    if (!invitation || doc.key !== roster.key) return () => {}
    this.#guests.set(peerId, invitation)
    return () => void this.#guests.delete(peerId)
  }

  /** Holds the roster for as long as a leaf's session lasts. The roster may have changed since it was admitted. */
  watch(doc: SyncedDoc, session: DocSession): void {
    const { access, context } = this.#layers
    const { peerId } = session
    const invitation = doc === this.#followed.doc ? this.#guests.get(peerId) : undefined
    const author = access.authorOf(peerId) as AuthorId | undefined
    const watched = { doc, author, invitation, cancels: [this.#followed.hold()] }
    this.#sessions.set(session, watched)
    const expire = (): void => {
      watched.invitation = undefined
      this.#check(session)
    }
    if (invitation) watched.cancels.push(context.clock.after(GUEST_MS, expire))
    if (this.#followed.known) this.#check(session)
    else
      this.#followed.current(context.stopping).then(
        () => this.#check(session),
        (error) => session.end(error),
      )
  }

  forget(session: DocSession): void {
    for (const cancel of this.#sessions.get(session)?.cancels ?? []) cancel()
    this.#sessions.delete(session)
  }

  #refusalOf(
    roster: Roster,
    { doc, author, invitation }: Omit<Watched, 'cancels'>,
  ): SeedmeshError | undefined {
    const isRoster = doc.key === roster.key
    if (roster.deleted) return erased(roster.key)
    if (author && (author === roster.owner || roster.roleOf(author)))
      return !isRoster && roster.erased.has(doc.key) ? erased(doc.key) : undefined
    if (!invitation || !isRoster) return notMember()
    const state = roster.stateOf(invitation, this.#layers.context.clock.now())
    return state === 'open' ? undefined : errorOf(state)
  }

  #check(session: DocSession): void {
    const watched = this.#sessions.get(session)
    const roster = this.#followed.known
    if (!watched || (roster && !this.#refusalOf(roster, watched))) return
    if (roster && watched.doc.key === roster.key && session instanceof InboundSession)
      this.#dismiss(session, watched)
    else session.end()
  }

  /** The entry that says why is in the session's queue. Nothing joins it, and the session ends once it is sent. */
  #dismiss(session: InboundSession, { author, cancels }: Watched): void {
    if (!session.sends) return
    session.sends = false
    cancels.push(this.#layers.context.clock.after(FAREWELL_MS, () => session.end()))
    const heads = this.#followed.known?.history.heads ?? []
    if (heads.some(({ entry }) => entry.author === author)) return
    session.queue.drained().then(
      () => session.end(),
      () => {},
    )
  }
}
