import type { BlobKey, PeerId } from '../../../base/keys.ts'
import { hasBit } from '../../model/bitfield.ts'

/** With this many reports, it is known well enough whether there is a crowd. */
const SCATTER_REPORTS = 3
/** So many other leaves that want a chunk are more than one uplink serves quickly. */
const CROWD = 2

/** What a leaf says of one blob, as bitfields. */
export interface Report {
  /** What it holds. */
  readonly chunks: Uint8Array
  /** What it has asked its gateway for, and so will soon hold. */
  readonly claimed: Uint8Array
  /** What it waits for. */
  readonly wanted: Uint8Array
}

/** Which leaves have which chunks of one blob, and how those that are reading it divide the rest. */
export class Availability {
  /** True while direct connections may be about to open. */
  isExpectingHolders = false
  /** True while leaves that are connected have yet to say what they have, and that is worth waiting for. */
  isAwaitingReports = false
  /** True for a swarm's first seconds, in which others may turn out to have begun it too. */
  isStarting = false
  readonly reports = new Map<PeerId, Report>()
  readonly #self: PeerId
  /** So that the first chunks of a folder's files do not all fall to one reader. */
  readonly #salt: number

  constructor(self: PeerId, key: BlobKey) {
    this.#self = self
    this.#salt = weight(key, 0)
  }

  /** Whether no other leaf is known to have, or to want, any of the blob. */
  get isAlone(): boolean {
    return [...this.reports.values()].every(({ chunks, wanted }) => chunks.length + wanted.length === 0)
  }

  /** The leaves whose report has the chunk in that field. */
  with(field: keyof Report, chunk: number): PeerId[] {
    const found: PeerId[] = []
    for (const [peerId, report] of this.reports) if (hasBit(report[field], chunk)) found.push(peerId)
    return found
  }

  /**
   * Each chunk falls to one of those who want it, by rendezvous hashing. This is zero if it falls to us.
   * Otherwise it is by how many chunks to put it off, so that the others take over in turn from one who is late.
   * With `mayScatter`, chunks go in an order of our own at the start, in case there are other
   * readers: then each has something to give when the connections open.
   */
  deferral(chunk: number, mayScatter: boolean): number {
    if (mayScatter && this.isStarting && this.reports.size < SCATTER_REPORTS) {
      return weight(this.#self, chunk ^ this.#salt) >>> 26
    }
    return this.#rank(chunk) * 2 * (this.with('wanted', chunk).length + 1)
  }

  /** Whether no other leaf has the chunk or is about to, and it is our turn to fetch it. */
  fallsToUs(chunk: number): boolean {
    return !this.isExpectingHolders && this.#sourceCount(chunk) === 0 && this.#rank(chunk) === 0
  }

  /** Whether a crowd depends on one leaf for the chunk, and it is our turn to fetch another copy. */
  needsSecondSource(chunk: number): boolean {
    return (
      this.#sourceCount(chunk) === 1 && this.with('wanted', chunk).length >= CROWD && this.#rank(chunk) === 0
    )
  }

  /** Lowest first: the rarest chunks, and among those an order of our own, so that a holder sends different ones. */
  order(chunk: number): number {
    return this.with('chunks', chunk).length + this.#rank(chunk) / (this.reports.size + 1)
  }

  #sourceCount(chunk: number): number {
    return new Set([...this.with('chunks', chunk), ...this.with('claimed', chunk)]).size
  }

  /** How many of those who want the chunk come before us. */
  #rank(chunk: number): number {
    const own = weight(this.#self, chunk ^ this.#salt)
    return this.with('wanted', chunk).filter((peerId) => weight(peerId, chunk ^ this.#salt) > own).length
  }
}

/** A hash that need only be even and the same everywhere. The end of a peer id or a key is random. */
function weight(id: string, seed: number): number {
  let hash = seed
  for (const letter of id.slice(-8)) {
    hash = Math.imul(hash ^ letter.charCodeAt(0), 0x9e3779b1)
    hash ^= hash >>> 15
  }
  return hash
}
