import { type AuthorId, type DocKey, encodeKey, type StorageKey } from '../../base/keys.ts'
import type { Invitation } from './authority.ts'
import { type GivenRole, isAtLeast, type Role, type RosterEntry } from './entry.ts'
import { Fold } from './fold.ts'
import { type Generation, holdersOf } from './generations.ts'
import { EVERYTHING, History, inOrder } from './history.ts'
import type { InvitationState } from './invitations.ts'

export interface OpenInvitation {
  /** Its public key, spelled as an author is. */
  readonly id: AuthorId
  readonly role: GivenRole
  readonly usesLeft: number
  /** Milliseconds since the Unix epoch. */
  readonly expires: number
}

/** What holds from one invitation's expiry to the next. */
interface Period {
  readonly fromMs: number
  readonly untilMs: number
  readonly open: readonly OpenInvitation[]
  readonly spent: readonly Invitation[]
  readonly isLacked: Map<Generation, boolean>
}

/**
 * A space's members, invitations and generations, as its entries give them. It needs no secret, so gateways have
 * one too. It is a function of the set of entries alone: their order and their dates make no difference.
 */
export class Roster {
  readonly key: DocKey
  readonly owner: AuthorId
  readonly history = new History()
  readonly fold: Fold
  // Worked out when asked for, as every write asks, and forgotten when an entry is placed.
  #members: Map<AuthorId, Role> | undefined
  #period: Period | undefined
  readonly #isClean = new Map<Generation, boolean>()
  readonly #isSafe = new Map<Generation, boolean>()

  /** `owner` is the public key in the space's descriptor. */
  constructor(key: DocKey, owner: Uint8Array) {
    this.key = key
    this.owner = encodeKey('author', owner)
    this.fold = new Fold(this.owner)
  }

  /** How many entries count. It grows with every change. */
  get size(): number {
    return this.history.size
  }

  /**
   * Takes entries whose signatures and proofs have been checked, in any order and any number of times. Returns
   * whether any came to count. One waits for its parents, and one that its author could not make is ignored.
   */
  add(entries: Iterable<RosterEntry>): boolean {
    const before = this.size
    for (const entry of entries) this.history.add(entry, (event) => this.fold.apply(event))
    if (this.size === before) return false
    this.#members = this.#period = undefined
    this.#isClean.clear()
    this.#isSafe.clear()
    return true
  }

  has(entry: RosterEntry): boolean {
    return this.history.get(entry.id) !== undefined
  }

  get deleted(): boolean {
    return this.fold.deleted
  }

  get erased(): ReadonlySet<StorageKey> {
    return this.fold.erased
  }

  /** In the order in which they got their roles. A deleted space has none. */
  get members(): ReadonlyMap<AuthorId, Role> {
    if (this.#members) return this.#members
    const seats = Array.from(this.deleted ? [] : this.fold.tenures.values(), (it) => it.seatIn(EVERYTHING))
      .filter((it) => it !== undefined)
      .sort((a, b) => inOrder(a.event, b.event) || (a.author < b.author ? -1 : 1))
    this.#members = new Map()
    for (const { author, role } of seats) this.#members.set(author, role)
    return this.#members
  }

  roleOf(author: AuthorId): Role | undefined {
    return this.members.get(author)
  }

  mayWrite(author: AuthorId): boolean {
    return isAtLeast(this.roleOf(author), 'writer')
  }

  /** Whether it had at least this role on any branch, also one that lost. That never stops being true. */
  everWas(author: AuthorId, least: Role = 'reader'): boolean {
    return this.fold.tenures.get(author)?.seats.some((it) => isAtLeast(it.role, least)) ?? false
  }

  /** `id` is the invitation's public key. */
  stateOf(id: AuthorId, nowMs: number): InvitationState {
    const { invitations } = this.fold
    return this.deleted ? 'ended' : invitations.stateOf(invitations.find(id), nowMs)
  }

  openInvitations(nowMs: number): readonly OpenInvitation[] {
    return this.#periodAt(nowMs).open
  }

  /** Those that admit nobody, though no entry says so yet. Until an admin retires them, only gateways enforce it. */
  spentInvitations(nowMs: number): readonly Invitation[] {
    return this.#periodAt(nowMs).spent
  }

  /**
   * Whether one may write under a generation. It is `exposed` if anybody who has been shut out could have it, by
   * itself or by a later one under which it is sealed.
   */
  safetyOf(generationId: string): 'safe' | 'exposed' | 'unknown' {
    const { generations, exclusions } = this.fold
    const generation = generations.get(generationId)
    if (!generation) return 'unknown'
    const { event } = generation
    const isSafe = (): boolean =>
      // Whoever opens it has then heard of every exclusion, and so never passes it on to who was shut out.
      exclusions.every((it) => it === event || event.sees(it)) &&
      generations.all.every((it) => (it !== generation && !it.event.sees(event)) || this.#hasNoOutsider(it))
    return remembered(this.#isSafe, generation, isSafe) ? 'safe' : 'exposed'
  }

  /** Why the secret must be rotated: no latest generation is safe, or a member or open invitation lacks one. */
  rotationDue(nowMs: number): 'exposed' | 'lacking' | undefined {
    const { latest } = this.fold.generations
    if (!latest.some((it) => this.safetyOf(it.id) === 'safe')) return 'exposed'
    return latest.some((it) => this.isLacked(it, nowMs)) ? 'lacking' : undefined
  }

  /** Whether it has been replaced, or a member or an open invitation has not been given it. */
  isLacked(generation: Generation, nowMs: number): boolean {
    const { open, isLacked } = this.#periodAt(nowMs)
    return remembered(isLacked, generation, () => {
      if (!this.fold.generations.latest.includes(generation)) return true
      const holders = holdersOf(generation)
      return [...this.members.keys(), ...open.map((it) => it.id)].some((it) => !holders.has(it))
    })
  }

  #periodAt(nowMs: number): Period {
    if (this.#period && nowMs >= this.#period.fromMs && nowMs < this.#period.untilMs) return this.#period
    const { invitations } = this.fold
    const open: OpenInvitation[] = []
    const spent: Invitation[] = []
    let [fromMs, untilMs] = [Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY]
    for (const invitation of this.deleted ? [] : invitations.inForce) {
      const { id, role, expires } = invitation
      if (expires > nowMs) untilMs = Math.min(untilMs, expires)
      else fromMs = Math.max(fromMs, expires)
      if (invitations.stateOf(invitation, nowMs) !== 'open') spent.push(invitation)
      else open.push({ id, role, usesLeft: invitations.usesLeft(invitation), expires })
    }
    this.#period = { fromMs, untilMs, open, spent, isLacked: new Map() }
    return this.#period
  }

  #hasNoOutsider(generation: Generation): boolean {
    return remembered(this.#isClean, generation, () =>
      [...holdersOf(generation)].every((it) => this.#mayHold(it)),
    )
  }

  /** A link that is used up is as good as those who used it, until an admin retires it. */
  #mayHold(holder: AuthorId): boolean {
    if (this.members.has(holder)) return true
    const { invitations } = this.fold
    const invitation = invitations.find(holder)
    if (!invitation || invitations.isClosed(invitation)) return false
    return invitations.usesLeft(invitation) > 0 || invitation.joins.every((it) => this.members.has(it.author))
  }
}

function remembered(known: Map<Generation, boolean>, generation: Generation, find: () => boolean): boolean {
  const answer = known.get(generation) ?? find()
  known.set(generation, answer)
  return answer
}
