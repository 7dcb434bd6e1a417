// The bucket that a gateway's archive is in, and how much may be kept there.
import { existsSync } from 'node:fs'
import { totalmem } from 'node:os'
import { dirname } from 'node:path'
import type { Bucket } from '#core/archive/contract.ts'
import { createMemoryBucket } from '#core/archive/memory-bucket.ts'
import type { Log } from '#core/base/context.ts'
import { checkArchiveLocation } from '../buckets/archive-location.ts'
import { archiveDirectoryOf, openDirectoryBucket } from '../buckets/directory.ts'
import { connectS3 } from '../buckets/index.ts'
import { sizeOfDisk } from '../disk-store/free-space.ts'
import type { GatewaySettings, OptionNamer } from './config/options.ts'

const BUCKET_PIN_SPACE = 1e12
/** The rest is for the system, the index and the archive's compaction. The cache makes way. */
const SHARE_OF_DISK = 0.9

export async function openBucket(
  { archive, peer, remotePins }: GatewaySettings,
  optionName: OptionNamer,
  log: Log,
): Promise<Bucket> {
  if (peer.storage) await checkArchiveLocation(peer.storage, archive?.label, optionName('archive'))
  if (archive) return connectS3(archive, 'write')
  if (peer.storage) return openDirectoryBucket(archiveDirectoryOf(peer.storage))
  if (remotePins.quota !== 0)
    log.warn({}, 'this gateway keeps nothing once it stops, not even pins: give it a dataDir or an archive')
  return createMemoryBucket()
}

/** In bytes, with the defaults filled in. */
export function pinLimitsOf(settings: GatewaySettings): { pinSpace: number; quota: number } {
  const { pinSpace = defaultPinSpace(settings), quota = Math.floor(pinSpace / 10) } = settings.remotePins
  return { pinSpace, quota }
}

function defaultPinSpace({ archive, peer }: GatewaySettings): number {
  if (archive) return BUCKET_PIN_SPACE
  if (!peer.storage) return Math.floor(Math.min(totalmem(), process.constrainedMemory() || Infinity) / 2)
  let path = peer.storage
  while (!existsSync(path) && path !== dirname(path)) path = dirname(path)
  // Its size and not its free space, so that quotas do not change from one start to the next.
  const { blocks, bsize } = sizeOfDisk(path)
  return Math.floor(blocks * bsize * SHARE_OF_DISK) || BUCKET_PIN_SPACE
}
