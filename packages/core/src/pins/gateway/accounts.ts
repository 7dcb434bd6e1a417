import {
  type FolderKey,
  isDoc,
  isFolder,
  type Key,
  parseStorageKey,
  type StorageKey,
} from '../../base/keys.ts'
import { belongsToSpace, overQuota, tooManyPins } from './errors.ts'
import { type AccountRequest, Action, type Usage, type Wanted } from './gateway-pins.pb.ts'
import { entriesOf, type PinParts } from './parts.ts'
import { ACCOUNT, MAX_MISSING, READ_RECORDS } from './protocol.ts'
import { chargeForBlob } from './records/pin-index.ts'
import { entryOf, isLive, newRecord, type PinRecord, rowsOfPins } from './records/record.ts'
import { nameOfUser } from './users.ts'

/** How long a folder's blobs stay pinned, and charged, when their writer has gone before it sent the index. */
export const DRAFT_MS = 6 * 3_600_000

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

  cluster.serve(ACCOUNT, async (request, { signal }) => {
    await replication.caughtUp(signal)
    const result = await act(request, signal)
    return { ...result, used: pinIndex.account(request.user)?.used }
  })

  cluster.serve(READ_RECORDS, async ({ user, after }, { signal }) => {
    await replication.caughtUp(signal)
    const page = await store.page(rowsOfPins(context.crypto, user), after)
    const pins = page.records.filter((it) => isLive(it, context.clock.now()))
    return { ...page, records: pins.map((it) => ({ ...it, bytes: pinIndex.sizeOf(it) })) }
  })

  async function act(request: AccountRequest, signal: AbortSignal): Promise<Partial<Usage> | undefined> {
    if (request.action === Action.READ) return
    if (request.action === Action.CHECK) return void checkRoom(request)
    const root = parseStorageKey(request.root)
    if (request.action === Action.UNPIN) return { isPinned: await unpin(request, root) }
    context.blocked.refuse(entryOf(root))
    if (request.action === Action.DRAFT) await addToDraft(request)
    else if (isFolder(root)) return { unpinned: await pinFolder(request, root, signal) }
    else await pinEntry(request, root)
  }

  /** What the user has pinned already costs nothing, and so passes even a quota that has been lowered. */
  function checkRoom({ user, keys, limit }: AccountRequest): void {
    const { used = 0, records = 0, blobs } = pinIndex.account(user) ?? {}
    const isNew = ({ root }: Wanted): boolean =>
      !blobs?.has(root as Key) && !pinIndex.isLive(pinIndex.get(user, root))
    const added = keys.filter(isNew)
    if (added.length === 0) return
    const bytes = added.reduce((sum, it) => sum + it.bytes, 0)
    // A folder's pin of format 2 keeps blobs that the account does not list.
    const isKept = ({ root }: Wanted): boolean =>
      [...(pinIndex.pinsOf(root as Key) ?? [])].some((it) => it.user === user)
    const fits = limit > 0 && (bytes === 0 || used + bytes <= limit)
    if (!fits && !added.every(isKept)) throw overQuota(bytes, used, limit)
    checkCount(records + added.length, limit)
    checkCount(pinIndex.liveRecords + added.length, limits.pinSpace)
  }

  /** Whether a request leaves the user's pin as it is. One that is a space's is never replaced. */
  function stands(old: PinRecord | undefined, { explicit, space }: AccountRequest): boolean {
    return pinIndex.isLive(old) && (old.space !== '' || !(explicit || space))
  }

  async function pinEntry(request: AccountRequest, root: StorageKey): Promise<void> {
    const { user, keys, explicit } = request
    checkRoom(request)
    const old = pinIndex.get(user, root)
    // An old pin is published too: its homes may have lost the data that has just been sent again.
    if (old && stands(old, request)) return replication.publish([old], { withData: true })
    const bytes = pinIndex.isLive(old) ? old.bytes : (keys[0]?.bytes ?? 0)
    // The operator, who has no limit, also makes pins for others.
    const limit = isDoc(root as Key) && request.limit < Number.MAX_SAFE_INTEGER ? request.limit : 0
    const record = newRecord({ ...termsOf(request, []), bytes, limit })
    await write([record], { withData: true })
    logPin(record, explicit)
  }

  async function addToDraft(request: AccountRequest): Promise<void> {
    const { user, root, keys } = request
    // The folder has been pinned or given up while this blob was on its way.
    if (pinIndex.get(user, root)?.ended) return
    checkRoom(request)
    const terms = termsOf(
      { ...request, expiresInMs: DRAFT_MS, space: '' },
      keys.map((it) => it.root),
    )
    await write(
      keys.map((it) => newRecord({ ...terms, member: it.root, bytes: it.bytes })),
      { withData: true },
    )
  }

  /** Resolves to the members that the user must first add to the draft. The rest are kept and paid for already. */
  async function pinFolder(request: AccountRequest, root: FolderKey, signal: AbortSignal): Promise<Key[]> {
    const { user, draft, explicit, limit } = request
    const members = await entriesOf(parts, root, signal)
    const old = pinIndex.get(user, root)
    const endOfDraft = tombstonesOf(user, parseStorageKey(draft))
    if (stands(old, request)) return write(endOfDraft).then(() => [])
    // A pin of format 2 has all its charge in the folder's own record, and keeps it there.
    const bytes = pinIndex.isLive(old) ? old.bytes : 0
    const account = pinIndex.account(user)
    const count = account?.records ?? 0
    const chargeOf = (key: Key): number => (bytes > 0 ? 0 : chargeForBlob(account, key))
    const unpinned = bytes > 0 ? [] : members.filter((key) => chargeOf(key) === 0)
    if (unpinned.length > 0) return unpinned.slice(0, MAX_MISSING)
    if (!pinIndex.isLive(old)) checkCount(count + members.length - endOfDraft.length, limit)
    const terms = termsOf(request, members)
    const head = newRecord({ ...terms, bytes })
    const records = members.map((member) => newRecord({ ...terms, member, bytes: chargeOf(member) }))
    // The draft ends last, so that no blob is ever without a pin.
    await write([head, ...records, ...endOfDraft])
    logPin(head, explicit)
    return []
  }

  async function unpin({ user, limit, explicit }: AccountRequest, root: StorageKey): Promise<boolean> {
    const old = pinIndex.get(user, root)
    const wasPinned = pinIndex.isLive(old)
    if (wasPinned && explicit && old.space) throw belongsToSpace()
    // Someone who may pin nothing does not get to fill the disk with tombstones.
    if (limit > 0 || old) await write(tombstonesOf(user, root))
    if (wasPinned) context.log.info({ user: nameOfUser(user), key: root }, 'unpinned for a user')
    return wasPinned
  }

  /** There is one even if no pin is known here: that may be on its way from another home. */
  function tombstonesOf(user: string, root: StorageKey): PinRecord[] {
    const members = pinIndex.membersOf(user, root).map((it) => it.member)
    const stamp = stampAfter(user, root, members)
    const space = pinIndex.get(user, root)?.space ?? ''
    return ['', ...members].map((member) => newRecord({ user, root, member, stamp, space, ended: true }))
  }

  function termsOf(
    { user, root, expiresInMs, space }: AccountRequest,
    members: readonly string[],
  ): Partial<PinRecord> {
    const expires = expiresInMs && Math.floor(context.clock.now()) + Math.min(expiresInMs, 2 ** 48)
    return { user, root, space, expires: space ? 0 : expires, stamp: stampAfter(user, root, members) }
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

  function write(records: PinRecord[], options?: { withData: boolean }): Promise<void> {
    pinIndex.merge(records)
    return replication.publish(records, options)
  }

  /** Every write pins, so only a pin that was asked for is worth a line by default. */
  function logPin(record: PinRecord, explicit: boolean): void {
    const { user, root: key, expires } = record
    const fields = {
      user: nameOfUser(user),
      key,
      bytes: pinIndex.sizeOf(record),
      expires: expires || undefined,
    }
    context.log[explicit ? 'info' : 'debug'](fields, 'pinned for a user')
  }
}

function checkCount(records: number, limitBytes: number): void {
  if (records > maxRecords(limitBytes)) throw tooManyPins(maxRecords(limitBytes))
}

/** The tombstones that members lack whose folder has been unpinned by a home that did not know of them. */
export function orphansAmong(pinIndex: PinParts['pinIndex'], changed: readonly PinRecord[]): PinRecord[] {
  return changed.flatMap((record) => {
    const { user, root } = record
    const folder = pinIndex.get(user, root)
    if (!folder?.ended || !isFolder(root as StorageKey)) return []
    return (record.member ? [record] : pinIndex.membersOf(user, root))
      .filter((it) => pinIndex.isLive(it) && it.stamp <= folder.stamp)
      .map(({ member, space }) => newRecord({ user, root, member, space, stamp: folder.stamp, ended: true }))
  })
}
