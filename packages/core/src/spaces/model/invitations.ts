import type { AuthorId } from '../../base/keys.ts'
import { type Invitation, isFounded, isInForce } from './authority.ts'
import { advance, EVERYTHING, type Event, inOrder, type View } from './history.ts'

/** An invitation has `ended` when somebody was removed, or the admin who made it is none any more. */
export type InvitationState = 'open' | 'used-up' | 'expired' | 'revoked' | 'ended' | 'unknown'

/** A roster's invitations, and what has become of each. Events are given to it in causal order. */
export class Invitations {
  readonly #byEntry = new Map<string, Invitation>()
  /** Several have one key only if an admin has copied it. */
  readonly #byKey = new Map<AuthorId, Invitation[]>()
  /** The removals that no other has seen. */
  #removals: Event[] = []

  get all(): Invitation[] {
    return [...this.#byEntry.values()].sort((a, b) => inOrder(a.event, b.event))
  }

  get removals(): readonly Event[] {
    return this.#removals
  }

  add(invitation: Invitation): void {
    this.#byEntry.set(invitation.event.entry.id, invitation)
    const namesakes = [...(this.#byKey.get(invitation.id) ?? []), invitation]
    this.#byKey.set(
      invitation.id,
      namesakes.sort((a, b) => inOrder(a.event, b.event)),
    )
  }

  noteRemoval(event: Event): void {
    this.#removals = advance(this.#removals, event)
  }

  /** Those that these entries made. Undefined unless the view has them all. */
  madeBy(entryIds: readonly string[], view: View): Invitation[] | undefined {
    const found = entryIds.map((id) => this.#byEntry.get(id))
    return found.every((it) => it && view.sees(it.event)) ? (found as Invitation[]) : undefined
  }

  /** The one with this key, and for choice one that is in force. */
  find(id: AuthorId, view: View = EVERYTHING): Invitation | undefined {
    const seen = this.#byKey.get(id)?.filter((it) => view.sees(it.event))
    return seen?.find((it) => isInForce(it, view)) ?? seen?.[0]
  }

  /** Those that no entry has ended or retired, in the roster's order. */
  get inForce(): Invitation[] {
    return this.all.filter((it) => isInForce(it, EVERYTHING) && this.find(it.id) === it)
  }

  /** Whether the roster itself says that it admits nobody, with no need of a count or a clock. */
  isClosed(invitation: Invitation): boolean {
    return !isInForce(invitation, EVERYTHING) || this.#isOvertaken(invitation)
  }

  usesLeft({ uses, joins }: Invitation): number {
    return uses - joins.filter((it) => isFounded(it, EVERYTHING)).length
  }

  stateOf(invitation: Invitation | undefined, nowMs: number): InvitationState {
    if (!invitation) return 'unknown'
    const { uses, joins, expires, endedBy, under } = invitation
    if (joins.length >= uses && this.usesLeft(invitation) === 0) return 'used-up'
    if (endedBy.some((it) => it.entry.operation.type === 'revoke')) return 'revoked'
    if (nowMs >= expires) return 'expired'
    if (endedBy.length > 0 || !isInForce(under, EVERYTHING) || this.#isOvertaken(invitation)) return 'ended'
    // An admin whose clock is ahead of this one has retired it.
    return isInForce(invitation, EVERYTHING) ? 'open' : 'expired'
  }

  /** A removal ends also an invitation that it could not name, since that was made at the same time. */
  #isOvertaken({ event }: Invitation): boolean {
    return this.#removals.some((it) => !event.sees(it))
  }
}
