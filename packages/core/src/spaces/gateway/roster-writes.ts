import type { SeedmeshError } from '../../base/errors.ts'
import { type AuthorId, encodeKey } from '../../base/keys.ts'
import { malformed } from '../../live/errors.ts'
import { newestFirst, type Update } from '../../live/model/update.ts'
import type { Admission } from '../../live/sync/billing.ts'
import { errorOf, hasValidProof, type Roster, type RosterEntry, refusalOf } from '../model/index.ts'
import { entryOf } from '../roster-replica.ts'
import type { FollowedRoster } from './followed-roster.ts'

/** A leaf that sends updates to a roster, and how it pays for them. */
export interface Sender {
  author: AuthorId
  /** Takes those that the sender's user can pay for. */
  pay(updates: Update[]): Promise<Admission>
  /** Whether the space has pinned any of these. */
  hasAny(keys: readonly string[]): Promise<boolean>
}

type Offered = { update: Update; entry: RosterEntry }

/** A gateway's verdict on a leaf's own new entries. */
export function admitOwn(followed: FollowedRoster, updates: Update[], sender: Sender): Promise<Admission> {
  const { clock } = followed.doc.deps.context
  return followed.judging.run(async () => {
    const roster = await followed.stored()
    const offered = (await readAll(followed, updates)).filter((it) => it.entry.author === sender.author)
    const taken: Update[] = []
    let refusal: SeedmeshError | undefined = offered.length < updates.length ? malformed() : undefined
    for (const { update, entry } of offered) {
      // An entry that is signed again is no news, and an ex-member must not fill the roster with those.
      const isReplay = roster.has(entry) && !roster.roleOf(entry.author)
      const why = isReplay ? 'forbidden' : refusalOf(roster, entry, clock.now())
      const unpaid = why ? undefined : (await sender.pay([update])).refusal
      const error = why ? errorOf(why) : unpaid
      if (why || (unpaid && !(await isFree(roster, entry, sender, clock.now())))) refusal ??= error
      else {
        roster.add([entry])
        taken.push(update)
      }
    }
    return { taken, refusal }
  })
}

/**
 * The verdict on entries that a leaf gives back. A writer may give back any. Anybody else may be a member that only
 * the lost entries name, so the entries have to speak for themselves.
 */
export function admitRestored(
  followed: FollowedRoster,
  updates: Update[],
  sender: Sender,
): Promise<Admission> {
  return followed.judging.run(async () => {
    const roster = await followed.stored()
    let left = (await readAll(followed, updates)).filter((it) => !roster.has(it.entry))
    const taken: Update[] = []
    // What one round takes may make a writer of whoever signed more.
    for (;;) {
      const wanted = roster.mayWrite(sender.author) ? left : selfEvident(followed, roster, left)
      const paid = new Set((await sender.pay(wanted.map((it) => it.update))).taken)
      if (paid.size === 0) return { taken }
      const entries = left.filter((it) => paid.has(it.update)).map((it) => it.entry)
      for (const { operation } of entries)
        if (operation.type === 'invite') followed.restoredInvitations.add(encodeKey('author', operation.key))
      roster.add(entries)
      taken.push(...paid)
      left = left.filter((it) => !paid.has(it.update))
    }
  })
}

/** What a current writer has signed, with all that it names as its past, and what would be taken as new. */
function selfEvident(followed: FollowedRoster, roster: Roster, offered: Offered[]): Offered[] {
  const nowMs = followed.doc.deps.context.clock.now()
  const byId = new Map(offered.map((it) => [it.entry.id, it]))
  const awaited = followed.missingParents()
  const isVouched = ({ entry }: Offered): boolean =>
    entry.author === roster.owner || roster.mayWrite(entry.author) || awaited.has(entry.id)
  const found = new Set(offered.filter(isVouched))
  for (const { entry } of found)
    for (const it of entry.parents.flatMap((id) => byId.get(id) ?? [])) found.add(it)
  // A join by an invitation that was lost with it is judged as of its own date, since that may be long past.
  const isNew = ({ update, entry }: Offered): boolean => {
    const { operation } = entry
    const wasLost =
      operation.type === 'join' && followed.restoredInvitations.has(encodeKey('author', operation.invitation))
    return refusalOf(roster, entry, wasLost ? update.timeMs : nowMs) === undefined
  }
  // One at most, since each changes the verdict on the next.
  return found.size > 0 ? [...found] : [offered.find(isNew) ?? []].flat()
}

/** The oldest first. Those that are malformed or have a false proof are left out. */
async function readAll({ doc }: FollowedRoster, updates: readonly Update[]): Promise<Offered[]> {
  const { crypto } = doc.deps.context
  const read = [...updates]
    .sort((a, b) => newestFirst(b, a))
    .map(async (update) => {
      const entry = entryOf(crypto, update)
      return entry && (await hasValidProof(crypto, doc.key, entry)) ? { update, entry } : []
    })
  return (await Promise.all(read)).flat()
}

/** A full quota must not keep anybody from shutting someone out, or from freeing space. None of these can be repeated. */
async function isFree(roster: Roster, entry: RosterEntry, sender: Sender, nowMs: number): Promise<boolean> {
  const { operation } = entry
  if (roster.has(entry)) return false
  switch (operation.type) {
    case 'leave':
    case 'delete':
      return true
    case 'remove':
      return roster.members.has(encodeKey('author', operation.member))
    case 'revoke':
      return operation.ends.length > 0 && roster.openInvitations(nowMs).length > 0
    case 'rotate':
      return roster.rotationDue(nowMs) !== undefined
    case 'erase':
      return sender.hasAny(operation.keys.filter((key) => !roster.erased.has(key)))
    default:
      return false
  }
}
