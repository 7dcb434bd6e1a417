import { isFolder, type Key, parseStorageKey, type StorageKey } from '../../base/keys.ts'
import { overQuota, tooManyPins } from './errors.ts'
import type { Change } from './gateway-pins.pb.ts'
import { entriesOf, type PinParts } from './parts.ts'
import { ACCOUNT, READ_RECORDS } from './protocol.ts'
import { entryOf, isLive, newRecord, type PinRecord, rowsOfPins } from './records/record.ts'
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
  const { context, pinIndex, store, cluster, replication, limits } = parts

  cluster.serve(ACCOUNT, async ({ user, root, change }, { signal }) => {
    await replication.caughtUp(signal)
    if (change) await apply(user, parseStorageKey(root), change, signal)
    const { used, quota } = pinIndex.account(user) ?? {}
    const pin = pinIndex.get(user, root)
    const keepsRoot = [...(pinIndex.pinsOf(root as Key) ?? [])].some((it) => it.user === user)
    return { used, quota, keepsRoot, charged: pinIndex.isLive(pin) ? pin.bytes : undefined }
  })

  cluster.serve(READ_RECORDS, async ({ user, after }, { signal }) => {
    await replication.caughtUp(signal)
    const page = await store.page(rowsOfPins(context.crypto, user), after)
    return { ...page, records: page.records.filter((it) => isLive(it, context.clock.now())) }
  })

  async function apply(user: string, root: StorageKey, change: Change, signal: AbortSignal): Promise<void> {
    const fields = { user: nameOfUser(user), key: root }
    if (change.ended) {
      // Someone who may pin nothing does not get to fill the disk with tombstones.
      if (change.limit === 0 && !pinIndex.get(user, root)) return
      const tombstones = unpin(user, root)
      pinIndex.merge(tombstones)
      await replication.publish(tombstones)
      return context.log.info(fields, 'unpinned for a user')
    }
    const records = pin(user, root, change, isFolder(root) ? await entriesOf(parts, root, signal) : [])
    pinIndex.merge(records)
    await replication.publish(records, { withData: true })
    const [{ bytes, expires }] = records as [PinRecord]
    context.log.info({ ...fields, bytes, expires: expires || undefined }, 'pinned for a user')
  }

  /** Later than all that it replaces, even where another gateway's clock is ahead of this one's. */
  function stampAfter(user: string, root: string, members: readonly string[]): number {
    let stamp = Math.floor(context.clock.now())
    for (const member of ['', ...members]) {
      const latest = Math.max(
        pinIndex.get(user, root, member)?.stamp ?? 0,
        pinIndex.blockedUntil({ root, member }),
      )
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
    if (!pinIndex.isLive(pinIndex.get(user, root))) {
      const { used = 0, records = 0 } = pinIndex.account(user) ?? {}
      if (limit === 0 || used + bytes > limit) throw overQuota(bytes, used, limit)
      if (records + members.length >= maxRecords(limit)) throw tooManyPins(maxRecords(limit))
      if (pinIndex.liveRecords + members.length >= maxRecords(limits.pinSpace))
        throw tooManyPins(maxRecords(limits.pinSpace))
    }
    const stamp = stampAfter(user, root, members)
    const expires = expiresInMs && Math.floor(context.clock.now()) + Math.min(expiresInMs, 2 ** 48)
    const shared = { user, root, stamp, expires, quota }
    return [newRecord({ ...shared, bytes }), ...members.map((member) => newRecord({ ...shared, member }))]
  }

  /** A tombstone is written even if no pin is known here: one may be on its way from another home. */
  function unpin(user: string, root: StorageKey): PinRecord[] {
    const members = pinIndex.membersOf(user, root).map((it) => it.member)
    const stamp = stampAfter(user, root, members)
    return ['', ...members].map((member) => newRecord({ user, root, member, stamp, ended: true }))
  }
}

/** The tombstones that members lack whose folder has been unpinned by a home that did not know of them. */
export function orphansAmong(pinIndex: PinParts['pinIndex'], changed: readonly PinRecord[]): PinRecord[] {
  return changed.flatMap((record) => {
    const { user, root } = record
    const folder = pinIndex.get(user, root)
    if (!folder?.ended) return []
    return (record.member ? [record] : pinIndex.membersOf(user, root))
      .filter((it) => pinIndex.isLive(it) && it.stamp <= folder.stamp)
      .map(({ member }) => newRecord({ user, root, member, stamp: folder.stamp, ended: true }))
  })
}
