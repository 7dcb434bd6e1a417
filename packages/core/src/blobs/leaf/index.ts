import type { LeafLayers } from '../../routing/deps.ts'
import type { BlobsContext, BlobsRole } from '../deps.ts'
import { Downloads } from './download/downloads.ts'
import { FairQueue } from './fair-queue.ts'
import { seed } from './seeder.ts'
import { Upload } from './upload.ts'

/** A leaf reads from its gateway and from other leaves, writes to its gateway, and seeds. */
export function leafBlobs(parts: BlobsContext<LeafLayers>): BlobsRole {
  const downloads = new Downloads(parts)
  const uploads = new FairQueue()
  seed(parts, downloads)
  return {
    manifest: (key, signal, progress, supply) => downloads.manifest(key, signal, progress, supply),
    chunks: (manifest, plan) => downloads.open(manifest, plan),
    delivery: (blob) => new Upload(parts, blob, uploads),
  }
}
