import { firstIndex } from '../../base/binary-search.ts'
import type { AuthorId, StorageKey } from '../../base/keys.ts'
import { end, type Invitation, isInForce, type Seat, Tenure } from './authority.ts'
import {
  authorOf,
  authorsIn,
  idsIn,
  isAtLeast,
  type Operation,
  type Role,
  type Share,
  WRAP_BYTES,
} from './entry.ts'
import { Generations } from './generations.ts'
import { advance, type Event, inOrder, type View } from './history.ts'
import { Invitations } from './invitations.ts'

type Effect = () => void

/**
 * What each operation needs, and what it does. An entry is valid if its author could make it by the entries that
 * it has seen. That depends on nothing else, so all replicas agree on it, whatever they get first.
 */
export class Fold {
  readonly tenures = new Map<AuthorId, Tenure>()
  readonly invitations = new Invitations()
  readonly generations = new Generations()
  readonly erased = new Set<StorageKey>()
  /** The last entry in which each author has named itself. */
  readonly namings = new Map<AuthorId, Event>()
  /** The latest entries that may have shut somebody out. */
  exclusions: Event[] = []
  deleted = false
  readonly #owner: AuthorId

  constructor(owner: AuthorId) {
    this.#owner = owner
  }

  seatOf(author: AuthorId, view: View): Seat | undefined {
    return this.tenures.get(author)?.seatIn(view)
  }

  /** Applies the event, unless it is invalid. */
  apply(event: Event): boolean {
    const effect = this.plan(event, event)
    if (!effect) return false
    effect()
    const { author, operation } = event.entry
    if (isExclusion(operation)) this.#exclude(event)
    if ('rotation' in operation) this.generations.add(event, operation.rotation)
    const named = this.namings.get(author)
    if ('name' in operation && !(named && inOrder(named, event) > 0)) this.namings.set(author, event)
    return true
  }

  /** What the event does. Undefined if its author may not do that, by the roster in `view`. */
  plan(event: Event, view: View): Effect | undefined {
    const { author, operation, parents } = event.entry
    if ('rotation' in operation && !this.generations.isValid(event, operation.rotation)) return undefined
    if ('shares' in operation && !this.generations.areSeen(event, operation.shares)) return undefined
    const seat = this.seatOf(author, view)
    switch (operation.type) {
      case 'create':
        if (author !== this.#owner || parents.length > 0) return undefined
        return () => void this.#grant(event, undefined, author, 'owner')
      case 'delete':
        if (author !== this.#owner) return undefined
        return () => {
          this.deleted = true
        }
      case 'add': {
        const { role, shares } = operation
        const members = authorsIn(operation.members)
        const oldRoles = members.map((it) => this.seatOf(it, view)?.role)
        if (!manages(seat, role) || !oldRoles.every((it) => manages(seat, it))) return undefined
        return () => {
          // An admin who is given another role takes its invitations and unseen grants along.
          if (oldRoles.includes('admin')) this.#exclude(event)
          for (const [index, member] of members.entries()) {
            this.#grant(event, seat, member, role)
            this.#share(member, shares, index)
          }
        }
      }
      case 'remove': {
        const member = authorOf(operation.member)
        const role = this.seatOf(member, view)?.role
        const ended = this.invitations.madeBy(idsIn(operation.ends), event)
        if (!role || !ended || !manages(seat, role)) return undefined
        return () => {
          this.#tenureOf(member).remove({ event, under: seat })
          this.invitations.noteRemoval(event)
          for (const invitation of ended) end(invitation, event)
        }
      }
      case 'leave':
        if (!seat || seat.role === 'owner') return undefined
        return () => this.#tenureOf(author).remove({ event, under: seat })
      case 'invite': {
        const { role, uses, expires, shares } = operation
        const id = authorOf(operation.key)
        if (!manages(seat, role)) return undefined
        return () => {
          const lists = { endedBy: [], joins: [], retiredBy: [] }
          this.invitations.add({ kind: 'invitation', event, under: seat, id, role, uses, expires, ...lists })
          this.#share(id, shares, 0)
        }
      }
      case 'join': {
        const invitation = this.invitations.find(authorOf(operation.invitation), view)
        if (seat || author === this.#owner || !invitation || !isInForce(invitation, view)) return undefined
        return () => {
          const place = firstIndex(invitation.joins, (it) => inOrder(it.event, event) > 0)
          invitation.joins.splice(place, 0, this.#grant(event, invitation, author, invitation.role))
          this.#share(author, operation.shares, 0)
        }
      }
      case 'revoke': {
        const ended = this.invitations.madeBy(idsIn(operation.ends), event)
        if (!ended || !manages(seat, undefined)) return undefined
        return () => {
          for (const invitation of ended) end(invitation, event)
        }
      }
      case 'rotate': {
        const retired = this.invitations.madeBy(idsIn(operation.retires), event)
        if (!isAtLeast(seat?.role, 'writer') || !retired?.every((it) => manages(seat, it.role)))
          return undefined
        return () => {
          for (const invitation of retired) invitation.retiredBy.push({ event, under: seat })
        }
      }
      case 'erase':
        if (!isAtLeast(seat?.role, 'writer')) return undefined
        return () => {
          for (const key of operation.keys) this.erased.add(key)
        }
    }
  }

  #exclude(event: Event): void {
    this.exclusions = advance(this.exclusions, event)
  }

  #grant(event: Event, under: Seat | Invitation | undefined, author: AuthorId, role: Role): Seat {
    const seat: Seat = { kind: 'seat', event, under, author, role, endedBy: [] }
    this.#tenureOf(author).grant(seat)
    return seat
  }

  #share(holder: AuthorId, shares: readonly Share[], index: number): void {
    for (const [id, wraps] of shares) {
      this.generations.share(id, holder, wraps.subarray(index * WRAP_BYTES, (index + 1) * WRAP_BYTES))
    }
  }

  #tenureOf(author: AuthorId): Tenure {
    const tenure = this.tenures.get(author) ?? new Tenure()
    this.tenures.set(author, tenure)
    return tenure
  }
}

function isExclusion(operation: Operation): boolean {
  const { type } = operation
  return type === 'rotate'
    ? operation.retires.length > 0
    : type === 'remove' || type === 'leave' || type === 'revoke'
}

/** Admins manage strangers, readers and writers. The owner also manages admins, and nobody the owner. */
export function manages<T extends { role: Role }>(actor: T | undefined, role: Role | undefined): actor is T {
  return role !== 'owner' && isAtLeast(actor?.role, role === 'admin' ? 'owner' : 'admin')
}
