import { isFolder, type Key, parseStorageKey, type StorageKey } from '../../base/keys.ts'
import { overQuota, tooManyPins } from './errors.ts'
import type { Change } from './gateway-pins.pb.ts'
import { entriesOf, type PinParts } from './parts.ts'
import { ACCOUNT, READ_RECORDS } from './protocol.ts'
import { entryOf, newRecord, type PinRecord } from './records/record.ts'
import { nameOfUser } from './users.ts'

/** A record takes memory and disk however small its data, so a limit in bytes also bounds their number. */
export function maxRecords(bytes: number): number {
  return 10_000 + Math.floor(bytes / 512)
}

/**
 * Serves a user's home. All of one user's changes come to the nearest home that answers, which checks the
 * quota and makes the change in one step. That is what makes a quota exact across gateways.
 */
export function serveAccounts(parts: PinParts): void {
  const { context, book, store, gateways, publisher, antiEntropy, limits } = parts

  gateways.serve(ACCOUNT, async ({ user, root, change }, { signal }) => {
    await antiEntropy.caughtUp(signal)
    if (change) await apply(user, parseStorageKey(root), change, signal)
    const { used, quota } = book.account(user) ?? {}
    const pin = book.get(user, root)
    const keepsRoot = [...(book.pinsOf(root as Key) ?? [])].some((it) => it.user === user)
    return { used, quota, keepsRoot, charged: book.isLive(pin) ? pin.bytes : undefined }
  })

  gateways.serve(READ_RECORDS, async ({ user, after }, { signal }) => {
    await antiEntropy.caughtUp(signal)
    return store.page(user, after)
  })

  async function apply(user: string, root: StorageKey, change: Change, signal: AbortSignal): Promise<void> {
    const fields = { user: nameOfUser(user), key: root }
    if (change.ended) {
      // Someone who may pin nothing does not get to fill the disk with tombstones.
      if (change.limit === 0 && !book.get(user, root)) return
      const tombstones = unpin(user, root)
      book.merge(tombstones)
      await publisher.publish(tombstones)
      return context.log.info(fields, 'unpinned for a user')
    }
    const records = pin(user, root, change, isFolder(root) ? await entriesOf(parts, root, signal) : [])
    book.merge(records)
    await publisher.publish(records, 'keep')
    const [{ bytes, expires }] = records as [PinRecord]
    context.log.info({ ...fields, bytes, expires: expires || undefined }, 'pinned for a user')
  }

  /** Later than all that it replaces, even where another gateway's clock is ahead of this one's. */
  function stampAfter(user: string, root: string, members: readonly string[]): number {
    let stamp = Math.floor(context.clock.now())
    for (const member of ['', ...members]) {
      const latest = Math.max(book.get(user, root, member)?.stamp ?? 0, book.blockedUntil({ root, member }))
      stamp = Math.max(stamp, latest + 1)
    }
    return stamp
  }

  function pin(
    user: string,
    root: StorageKey,
    { bytes, limit, quota, expiresInMs }: Change,
    members: string[],
  ): PinRecord[] {
    context.blocked.refuse(entryOf(root))
    // A pin that the user has can always be renewed, even past a quota that has been lowered.
    if (!book.isLive(book.get(user, root))) {
      const { used = 0, records = 0 } = book.account(user) ?? {}
      if (limit === 0 || used + bytes > limit) throw overQuota(bytes, used, limit)
      if (records + members.length >= maxRecords(limit)) throw tooManyPins(maxRecords(limit))
      if (book.liveRecords + members.length >= maxRecords(limits.pinSpace))
        throw tooManyPins(maxRecords(limits.pinSpace))
    }
    const stamp = stampAfter(user, root, members)
    const expires = expiresInMs && Math.floor(context.clock.now()) + Math.min(expiresInMs, 2 ** 48)
    const shared = { user, root, stamp, expires, quota }
    return [newRecord({ ...shared, bytes }), ...members.map((member) => newRecord({ ...shared, member }))]
  }

  /** A tombstone is written even if no pin is known here: one may be on its way from another home. */
  function unpin(user: string, root: StorageKey): PinRecord[] {
    const members = book.membersOf(user, root).map((it) => it.member)
    const stamp = stampAfter(user, root, members)
    return ['', ...members].map((member) => newRecord({ user, root, member, stamp, ended: true }))
  }
}

/** The tombstones that members lack whose folder has been unpinned by a home that did not know of them. */
export function orphansAmong({ book }: PinParts, changed: readonly PinRecord[]): PinRecord[] {
  return changed.flatMap((record) => {
    const { user, root } = record
    const folder = book.get(user, root)
    if (!folder?.ended) return []
    return (record.member ? [record] : book.membersOf(user, root))
      .filter((it) => book.isLive(it) && it.stamp <= folder.stamp)
      .map(({ member }) => newRecord({ user, root, member, stamp: folder.stamp, ended: true }))
  })
}
