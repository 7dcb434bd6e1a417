import type { BlobKey, PeerId } from '../../../base/keys.ts'
import { between, hasBit } from '../../model/bitfield.ts'
import { WINDOW_CHUNKS } from '../../protocol.ts'
import { Availability } from './availability.ts'
import type { PendingChunk } from './scheduler.ts'

/** Where the questions to one leaf about one blob stand. */
export interface Inquiry {
  /** Infinite while it is being asked, and once it has the whole blob. */
  askAtMs: number
  /** Of its last report. Zero before the first. */
  digest: number
}

/** One blob that this leaf is reading, or has lately read. A blob that is all in its manifest counts as one chunk. */
export class Download {
  readonly key: BlobKey
  readonly chunkCount: number
  readonly availability: Availability
  readonly pending = new Set<PendingChunk>()
  /** The chunks that the gateway has been asked for. */
  readonly claimed = new Set<number>()
  readonly inquiries = new Map<PeerId, Inquiry>()
  /** What the cache holds, so that it is looked up once for all who ask. Cleared when that changes. */
  held: Promise<number[]> | undefined
  /** Reads that have not been closed. */
  readers = 0
  /** When other leaves were first asked about it, and what ends those questions. */
  survey: { atMs: number; controller: AbortController } | undefined

  constructor(self: PeerId, key: BlobKey, chunkCount: number) {
    this.key = key
    this.chunkCount = chunkCount
    this.availability = new Availability(self, key)
  }

  /** Whether a chunk waits that no source has been asked for. */
  get hasUnasked(): boolean {
    return [...this.pending].some((it) => it.requests.length === 0)
  }

  /** What we wait for, and the next window of chunks, so that readers a little apart divide them alike. */
  wanted(): number[] {
    const chunks = Array.from(this.pending, (it) => it.chunk)
    const next = chunks.reduce((last, chunk) => Math.max(last, chunk + 1), 0)
    return next === 0 ? [] : [...chunks, ...between(next, Math.min(this.chunkCount, next + WINDOW_CHUNKS))]
  }

  /** Whether a leaf has said that it neither has nor wants anything that we wait for. */
  hasNoUseFor(peerId: PeerId): boolean {
    const report = this.availability.reports.get(peerId)
    if (!report) return false
    return ![...this.pending].some(
      ({ chunk }) => hasBit(report.chunks, chunk) || hasBit(report.wanted, chunk),
    )
  }

  forget(peerId: PeerId): void {
    this.inquiries.delete(peerId)
    this.availability.reports.delete(peerId)
  }

  /** Stops asking. Who has what is kept for the next read, since a video is read a range at a time. */
  rest(): void {
    this.survey?.controller.abort()
    this.survey = this.held = undefined
    this.inquiries.clear()
    // A blob that is all in its manifest is stored only after this, and its claim bridges that moment.
    if (this.chunkCount > 1) this.claimed.clear()
    const { reports } = this.availability
    const none = new Uint8Array()
    for (const [peerId, { chunks }] of reports) reports.set(peerId, { chunks, claimed: none, wanted: none })
  }
}
