// Blobs: immutable bytes, named by the hash of their manifest. model/ is their format and storage/ their place
// in the cache. read/ and write/ carry out the app's calls, through one of two roles: leaf/ or gateway/.

import type { Call } from '../base/async/calls.ts'
import type { BlobKey } from '../base/keys.ts'
import type { PinIntent } from '../base/pinning.ts'
import type { Layers } from '../routing/deps.ts'
import type { Stat } from './api.ts'
import type { BlobsContext, BlobsRole, Supply } from './deps.ts'
import type { Manifest } from './model/manifest.ts'
import type { Report } from './progress.ts'
import { type PickRange, Reader, type Reading } from './read/reader.ts'
import { BlobStore } from './storage/blob-store.ts'
import { Outbox } from './write/outbox.ts'
import { Put, type PutJob } from './write/put.ts'

export interface Blobs {
  readonly counters: BlobsContext['counters']
  put(job: PutJob): Promise<BlobKey>
  /** Makes `flush` wait for a call that will put blobs, or is doing so. */
  expect(put: Promise<unknown>): void
  /** Uploads a blob from the cache, and pins it. Rejects with `NOT_FOUND` unless all of it is here. */
  send(key: BlobKey, pin: PinIntent, call: Call, report: Report): Promise<void>
  /** As `send`, for the blobs of a folder that `ask` names, until it names none. */
  sendMissing(ask: () => Promise<BlobKey[]>, pin: PinIntent, call: Call): Promise<void>
  /** Fetches the manifest alone. */
  manifest(key: BlobKey, call: Call): Promise<Manifest>
  /** Fetches the manifest. Chunks are fetched only as the pieces are read. */
  open(key: BlobKey, pick: PickRange, call: Call, report: Report, supply?: Supply): Promise<Reading>
  stat(key: BlobKey, call: Call): Promise<Stat>
  /** Brings a whole copy into the cache. Rejects with `BUDGET_EXCEEDED` if it does not fit. */
  fetch(key: BlobKey, call: Call, report: Report): Promise<void>
  flush(call: Call): Promise<void>
  start(): void
}

export function createBlobs<Below extends Layers, Role extends BlobsRole>(
  layers: Below,
  createRole: (parts: BlobsContext<Below>) => Role,
): Blobs & { role: Role } {
  const { context, cache, gateways } = layers
  const parts: BlobsContext<Below> = {
    ...layers,
    copies: new BlobStore(context, cache),
    counters: { hits: 0, misses: 0 },
  }
  const role = createRole(parts)
  const reader = new Reader(parts, role)
  const outbox = new Outbox(parts, role)

  return {
    counters: parts.counters,
    put: (job) => new Put(parts, role, outbox, job).run(),
    expect: (put) => outbox.expect(put),
    send: (key, pin, call, report) => outbox.sendCached(key, pin, call, report),
    sendMissing: (ask, pin, call) => outbox.sendMissing(ask, pin, call),
    manifest: (key, call) => reader.manifest(key, call),
    open: (...read) => reader.open(...read),
    stat: (key, call) => reader.stat(key, call),
    fetch: (key, call, report) => reader.fetch(key, call, report),
    flush: (call) => outbox.flush(call),
    role,
    start() {
      if (gateways) gateways.on('joined', () => outbox.enqueueAll())
      else outbox.enqueueAll()
    },
  }
}
