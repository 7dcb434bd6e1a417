import { SeedmeshError } from '../../base/errors.ts'
import type { AuthorId } from '../../base/keys.ts'
import { isInForce, type Seat } from './authority.ts'
import { authorOf, authorsIn, idsIn, MAX_HOLDERS, type RosterEntry } from './entry.ts'
import { manages } from './fold.ts'
import { EVERYTHING, type Event } from './history.ts'
import type { InvitationState } from './invitations.ts'
import type { Roster } from './roster.ts'

/** An entry that has missed more is made again, so that forks stay short, and cheap to hold. */
const MAX_MISSED = 4096

/**
 * Why a gateway does not take an entry. For `early` it lacks the entry's parents. For `stale` the entry's author
 * must catch up, and make the change again.
 */
export type Refusal = 'early' | 'stale' | 'forbidden' | 'full' | 'deleted' | Exclude<InvitationState, 'open'>

/**
 * A gateway's verdict on a new entry from its author, after `hasValidProof`. Undefined takes it. It is stricter
 * than the fold, which must also merge what other gateways took: the author must be able to do this now.
 */
export function refusalOf(roster: Roster, entry: RosterEntry, nowMs: number): Refusal | undefined {
  const { fold, history } = roster
  const { author, operation } = entry
  if (roster.has(entry)) return undefined
  if (roster.deleted) return 'deleted'
  if (operation.type === 'join') {
    const state = roster.stateOf(authorOf(operation.invitation), nowMs)
    if (state !== 'open' && (state !== 'unknown' || history.locate(entry))) return state
  } else if (author !== roster.owner && !roster.roleOf(author)) {
    return history.locate(entry) || roster.everWas(author) ? 'forbidden' : 'early'
  }
  const event = history.locate(entry)
  if (!event) return 'early'
  if (!fold.plan(event, event)) return 'forbidden'
  if (operation.type === 'delete') return undefined
  if (operation.type === 'create') return roster.size === 0 ? undefined : 'forbidden'
  if (!fold.plan(event, EVERYTHING) || fold.seatOf(author, event) !== fold.seatOf(author, EVERYTHING))
    return 'stale'
  if (isStale(roster, event, nowMs)) return 'stale'
  const added = addedBy(roster, entry)
  const isFull = added > 0 && roster.members.size + roster.openInvitations(nowMs).length + added > MAX_HOLDERS
  return isFull ? 'full' : undefined
}

/** Whether it would lose to an entry that it has not seen, undo one by accident, or repeat one. */
function isStale(roster: Roster, event: Event, nowMs: number): boolean {
  const { fold } = roster
  const { author, operation } = event.entry
  const missesAny = (others: readonly Event[]): boolean => others.some((it) => !event.sees(it))
  if (event.seenUpTo < roster.size - MAX_MISSED) return true
  switch (operation.type) {
    case 'remove':
    case 'revoke': {
      // It may insist, or whoever has a link could put it off for ever by joining again and again.
      const target = 'member' in operation ? authorOf(operation.member) : undefined
      const mayUndo = ({ role }: Seat): boolean =>
        !!operation.insists && manages(fold.seatOf(author, event), role)
      return !undoneBy(roster, event, operation.ends, target).every(mayUndo)
    }
    case 'rotate':
      if (operation.retires.length > 0) {
        const retired = fold.invitations.madeBy(idsIn(operation.retires), event) ?? []
        const isRepeat = !retired.some((it) => isInForce(it, EVERYTHING))
        return isRepeat || undoneBy(roster, event, operation.retires).length > 0
      }
      return missesAny(fold.generations.latest.map((it) => it.event)) && !roster.rotationDue(nowMs)
    case 'add':
      return authorsIn(operation.members).some((it) => missesAny(fold.tenures.get(it)?.removals ?? []))
    case 'join':
      return missesAny(fold.tenures.get(author)?.removals ?? [])
    case 'invite':
      return missesAny(fold.invitations.removals)
    default:
      return false
  }
}

/** The members' seats that would fall with these invitations, or with the seat of `target`, as it has not seen them. */
function undoneBy(
  { fold, members }: Roster,
  event: Event,
  invitations: Uint8Array,
  target?: AuthorId,
): Seat[] {
  const ended = new Set(fold.invitations.madeBy(idsIn(invitations), event))
  const falls = ({ under }: Seat): boolean =>
    under?.kind === 'invitation'
      ? ended.has(under) || under.under.author === target
      : !!under && under.author === target
  return [...members.keys()]
    .map((it) => fold.seatOf(it, EVERYTHING) as Seat)
    .filter((it) => !event.sees(it.event) && falls(it))
}

function addedBy(roster: Roster, { operation }: RosterEntry): number {
  if (operation.type === 'add') return authorsIn(operation.members).filter((it) => !roster.roleOf(it)).length
  return Number(operation.type === 'invite' || operation.type === 'join')
}

const ASK_AGAIN = 'Ask for a new one.'
const MESSAGES: Record<Refusal, string> = {
  early: 'The gateway lacks earlier changes to this space.',
  stale: "This space's members changed meanwhile. Try again.",
  forbidden: "This author's role in the space does not allow that.",
  full: `A space may have ${MAX_HOLDERS} members and open invitations at most.`,
  deleted: 'This space has been deleted.',
  'used-up': `This invitation is used up. ${ASK_AGAIN}`,
  expired: `This invitation has expired. ${ASK_AGAIN}`,
  revoked: `This invitation was revoked. ${ASK_AGAIN}`,
  ended: `This invitation was revoked when a member left or was removed. ${ASK_AGAIN}`,
  unknown: `The space has no such invitation. ${ASK_AGAIN}`,
}

export function errorOf(refusal: Refusal): SeedmeshError {
  const code = refusal === 'full' ? 'TOO_LARGE' : refusal === 'deleted' ? 'BLOCKED' : 'FORBIDDEN'
  return new SeedmeshError(code, MESSAGES[refusal])
}
