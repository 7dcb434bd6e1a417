import { isFolder, type Key, type StorageKey } from '../../base/keys.ts'
import type { PinsDeps } from '../contract.ts'
import { membersOf } from '../members.ts'
import type { AntiEntropy } from './cluster/anti-entropy.ts'
import type { Gateways } from './cluster/gateways.ts'
import type { Publisher } from './cluster/publisher.ts'
import type { HomeKeeper } from './keeper.ts'
import type { Book } from './records/book.ts'
import type { RecordStore } from './records/store.ts'
import type { Reservations } from './reservations.ts'
import type { Users } from './users.ts'

/** In bytes. */
export interface PinLimits {
  /** For a user whose token has none. */
  quota: number
  pinSpace: number
}

/** What the handlers of a gateway's pins share. */
export interface PinParts extends PinsDeps {
  limits: PinLimits
  book: Book
  store: RecordStore
  users: Users
  gateways: Gateways
  publisher: Publisher
  antiEntropy: AntiEntropy
  reservations: Reservations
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
