import { isFolder, type Key, type StorageKey } from '../../base/keys.ts'
import type { RecordStore } from '../../routing/gateway/records/store.ts'
import type { GatewayPinsDeps, PinLimits } from '../contract.ts'
import { membersOf } from '../members.ts'
import type { HomeKeeper } from './keeper.ts'
import type { PinIndex } from './records/pin-index.ts'
import type { PinRecord } from './records/record.ts'
import type { PinSpace } from './space.ts'
import type { Users } from './users.ts'

/** What the handlers of a gateway's pins share. */
export interface PinParts extends GatewayPinsDeps {
  limits: PinLimits
  pinIndex: PinIndex
  store: RecordStore<PinRecord>
  users: Users
  replication: {
    /** Resolves when the records, and with `withData` the keys that they pin, are on disk at their homes. */
    publish(records: readonly PinRecord[], options?: { withData?: boolean }): Promise<void>
    /** Resolves when this gateway has what its neighbours recorded while it was away. */
    caughtUp(signal: AbortSignal): Promise<void>
  }
  space: PinSpace
  keeper: HomeKeeper
}

/** The cache entries that a pin keeps. A folder's blobs that are blocked are left out, and the rest is kept. */
export async function entriesOf(
  { context, blobs }: PinParts,
  root: StorageKey,
  signal: AbortSignal,
): Promise<Key[]> {
  if (!isFolder(root)) return [root]
  const members = await context.calls.run('Reading a folder', { signal }, (call) =>
    membersOf(blobs, root, call),
  )
  return members.filter((key) => !context.blocked.has(key))
}
