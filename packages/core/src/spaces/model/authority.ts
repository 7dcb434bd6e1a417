import type { AuthorId } from '../../base/keys.ts'
import { type GivenRole, ROLES, type Role } from './entry.ts'
import { type Event, inOrder, type View } from './history.ts'

// Who is a member, when admins act at once. Every act is made under a power: the seat of its author, or for a
// join the invitation. An event that ends a power names the heads that it saw, and so decides which acts under
// that power stand: those that it saw. Dates decide nothing. Each rule is a function of a view, so it gives both
// what an entry's author could do, and what holds now.

export interface Act {
  readonly event: Event
  /** Undefined for the owner's first seat. */
  readonly under: Seat | Invitation | undefined
}

/** One grant of a role. */
export interface Seat extends Act {
  readonly kind: 'seat'
  readonly author: AuthorId
  readonly role: Role
  readonly endedBy: Event[]
}

export interface Invitation extends Act {
  readonly kind: 'invitation'
  readonly under: Seat
  /** Its public key. */
  readonly id: AuthorId
  readonly role: GivenRole
  readonly uses: number
  readonly expires: number
  readonly endedBy: Event[]
  /** In the roster's order. */
  readonly joins: Seat[]
  /** Admins who found that it admits nobody more, and recorded who had joined by then. */
  readonly retiredBy: Act[]
}

/** Whether the act stands: nothing has ended the power behind it without having seen it. */
export function isFounded(act: Act, view: View): boolean {
  const { event, under } = act
  if (!under) return true
  if (!isSpared(event, under, view)) return false
  // An invitation ends with its admin's seat, as that admin knows the link.
  if (under.kind === 'invitation' && !(isSpared(event, under.under, view) && hasUse(event, under, view)))
    return false
  return isFounded(under, view)
}

/** Whether new acts can be made under it, apart from an invitation's uses and expiry. */
export function isInForce(power: Seat | Invitation, view: View): boolean {
  if (seesAny(view, power.endedBy)) return false
  if (power.kind === 'seat') return isFounded(power, view)
  return isInForce(power.under, view) && retirementsOf(power, view).length === 0
}

export function retirementsOf({ retiredBy }: Invitation, view: View): Act[] {
  return retiredBy.filter((it) => view.sees(it.event) && isFounded(it, view))
}

/** An event that has seen one of those that end the power adds nothing, and is left out. */
export function end({ endedBy }: Seat | Invitation, event: Event): void {
  if (!endedBy.includes(event) && !seesAny(event, endedBy)) endedBy.push(event)
}

function isSpared(event: Event, { endedBy }: Seat | Invitation, view: View): boolean {
  for (const it of endedBy) if (view.sees(it) && !it.sees(event)) return false
  return true
}

function seesAny(view: View, events: readonly Event[]): boolean {
  for (const it of events) if (view.sees(it)) return true
  return false
}

function anySees(views: readonly View[], event: Event): boolean {
  for (const it of views) if (it.sees(event)) return true
  return false
}

/**
 * The first uses in the roster's order stay. Once an admin has retired the invitation, only joins that such an
 * admin saw compete, or whoever has an old link could date a join before the real one.
 */
function hasUse(event: Event, invitation: Invitation, view: View): boolean {
  const { joins, uses, under } = invitation
  const retirements = retirementsOf(invitation, view)
  const competes = (join: Event): boolean =>
    retirements.length === 0 || retirements.some((it) => it.event.sees(join))
  if (!competes(event)) return false
  const firstSpare = joins[uses]
  if (!firstSpare || inOrder(event, firstSpare.event) < 0) return true
  const isAhead = ({ event: it }: Seat): boolean =>
    inOrder(it, event) < 0 &&
    view.sees(it) &&
    competes(it) &&
    isSpared(it, invitation, view) &&
    isSpared(it, under, view)
  return joins.filter(isAhead).length < uses
}

/** All that has been done about one author. Events are given to it in causal order. */
export class Tenure {
  readonly seats: Seat[] = []
  readonly #removals: (Act & { under: Seat })[] = []

  get removals(): Event[] {
    return this.#removals.map((it) => it.event)
  }

  /** A grant replaces those that it has seen. Of concurrent ones, the highest role holds. */
  seatIn(view: View): Seat | undefined {
    // Asked twice for each entry as a space opens, so it makes no closure.
    const latest: Event[] = []
    let best: Seat | undefined
    for (let at = this.seats.length - 1; at >= 0; at--) {
      const seat = this.seats[at] as Seat
      if (!view.sees(seat.event) || anySees(latest, seat.event) || !isFounded(seat, view)) continue
      if (at > 0) latest.push(seat.event)
      if (!seesAny(view, seat.endedBy) && (!best || outranks(seat, best))) best = seat
    }
    return best
  }

  grant(seat: Seat): void {
    const { event, under } = seat
    if (under?.kind === 'seat' && under.role === 'owner') {
      for (const old of this.seats) if (old.role === 'admin' && event.sees(old.event)) end(old, event)
    }
    for (const removal of this.#removals) if (beats(removal, seat)) end(seat, removal.event)
    this.seats.push(seat)
  }

  /** A removal is never undone, even by its admin's own: whoever called it relies on it. */
  remove(removal: Act & { under: Seat }): void {
    for (const seat of this.seats) if (beats(removal, seat)) end(seat, removal.event)
    this.#removals.push(removal)
  }
}

function outranks(a: Seat, b: Seat): boolean {
  return (ROLES.indexOf(b.role) - ROLES.indexOf(a.role) || inOrder(a.event, b.event)) < 0
}

/**
 * A removal beats a concurrent grant, unless that was made in the knowledge that the remover had lost its seat.
 * So an ex-admin who forks an old roster cannot keep anybody out who is added again.
 */
function beats(removal: Act & { under: Seat }, { event }: Seat): boolean {
  if (event.sees(removal.event)) return false
  return removal.event.sees(event) || isInForce(removal.under, event)
}
