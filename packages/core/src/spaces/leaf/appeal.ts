import { concat } from '../../base/bytes.ts'
import { hasCode } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import { newestFirst, type Update } from '../../live/model/update.ts'
import { receivePage } from '../../live/sync/receive.ts'
import { encodePage } from '../../live/sync/send-queue.ts'
import { firstPage } from '../first-page.ts'
import { APPEAL } from '../protocol.ts'
import type { Ruling } from '../spaces.pb.ts'
import type { LeafSpace } from './leaf-space.ts'

/**
 * A gateway has refused the roster. If this leaf has missed its removal or the space's end, it gets the signed entries
 * that say so. If the gateway has lost entries, it is given them. Resolves to whether to subscribe again.
 */
export async function appeal(
  space: LeafSpace,
  refusal: unknown,
  gatewayId: PeerId,
  signal: AbortSignal,
): Promise<boolean> {
  const { doc, roster } = space
  const { wire, author } = doc.deps
  const isMember = (): boolean => roster.members.has(author.id)
  if (roster.deleted || !(hasCode(refusal, 'BLOCKED') || (hasCode(refusal, 'FORBIDDEN') && isMember())))
    return false

  function ask(offered: readonly Update[] = []): Promise<Ruling> {
    const request = {
      space: doc.key,
      descriptor: doc.replica.descriptor?.bytes,
      heads: concat(roster.history.heads.map((it) => it.entry.hash)),
      updates: encodePage(offered),
    }
    return wire.request(gatewayId, APPEAL, request, {
      signal,
      onProgress: () => doc.events.emit('progress', undefined),
    })
  }

  /** Resolves to how many entries the gateway has taken. */
  async function offerAll(): Promise<number> {
    const updates = (await doc.replica.updates()).sort((a, b) => newestFirst(b, a))
    let taken = 0
    while (updates.length > 0) taken += (await ask(updates.splice(0, firstPage(updates).length))).taken
    return taken
  }

  for (;;) {
    const { size } = roster
    const { updates, isBehind } = await ask()
    if (updates.length > 0) await (await receivePage(doc, updates, gatewayId)).stored
    await space.settled()
    if (!isMember()) return false
    // An entry may be taken only once a later page has vouched for it, so it can take more than one round.
    if (roster.size === size && !(isBehind && (await offerAll()) > 0)) return true
  }
}
