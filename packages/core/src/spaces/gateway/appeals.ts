import { type AuthorId, type DocKey, parseAppKey } from '../../base/keys.ts'
import { receivePage } from '../../live/sync/receive.ts'
import { encodePage } from '../../live/sync/send-queue.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import { firstPage } from '../first-page.ts'
import { idsIn } from '../model/entry.ts'
import type { Event } from '../model/history.ts'
import type { Roster } from '../model/index.ts'
import { APPEAL } from '../protocol.ts'
import type { FollowedRoster } from './followed-roster.ts'
import type { GatewaySpace } from './space.ts'

/**
 * Serves a leaf that takes itself for a member, and has been refused the roster. Either this gateway has lost entries,
 * which the leaf gives back, or the leaf has missed its removal or the space's end, of which it gets the signed proof.
 */
export function serveAppeals(layers: GatewayLayers, spaceOf: (key: DocKey) => GatewaySpace): void {
  const { context, cluster, access, erasures } = layers

  cluster.serve(APPEAL, async (request, { peerId, signal }) => {
    const { key } = parseAppKey(request.space, 'space')
    if (erasures.has(key)) return { updates: erasures.proofOf(key) }
    context.blocked.refuse(key)
    const { followed } = spaceOf(key)
    const release = followed.hold()
    try {
      const mayWrite = access.allows(peerId, 'write')
      if (mayWrite) await followed.doc.replica.setDescriptor(request.descriptor)
      const roster = await followed.current(signal)
      const before = followed.size
      if (mayWrite && request.updates.length > 0) await receivePage(followed.doc, request.updates, peerId)
      const heads = idsIn(request.heads).map((id) => roster.history.get(id))
      const author = access.authorOf(peerId) as AuthorId
      return {
        taken: followed.size - before,
        isBehind: mayWrite && heads.includes(undefined),
        updates: await farewell(
          followed,
          endOf(roster, author),
          heads.filter((it) => it !== undefined),
        ),
      }
    } finally {
      release()
    }
  })
}

/** The entries by which an author is a member no more. It could have read all that they have seen. */
function endOf(roster: Roster, author: AuthorId): Event[] {
  const tenure = roster.roleOf(author) ? undefined : roster.fold.tenures.get(author)
  const seat = tenure?.seats.at(-1)
  if (!tenure || !seat) return []
  if (seat.endedBy.length > 0) return seat.endedBy
  // Its seat has lost to another change made at the same time, and the next secret is the first without it.
  const next = roster.fold.generations.all.find(
    ({ event }) => event.sees(seat.event) && !tenure.seatIn(event),
  )
  return next ? [next.event] : []
}

/** The oldest page of the `ends` and their past, less what the leaf has. */
async function farewell(followed: FollowedRoster, ends: Event[], heads: Event[]): Promise<Uint8Array> {
  if (ends.length === 0) return new Uint8Array()
  const isIn = (events: Event[], event: Event): boolean => events.some((it) => it === event || it.sees(event))
  const lacked = (await followed.doc.replica.updates()).flatMap((update) => {
    const event = followed.known?.history.get(followed.entryOf(update)?.id ?? '')
    return event && isIn(ends, event) && !isIn(heads, event) ? { update, event } : []
  })
  return encodePage(firstPage(lacked.sort((a, b) => a.event.index - b.event.index).map((it) => it.update)))
}
