import { decode, encode } from 'cborg'
import { base32 } from 'multiformats/bases/base32'
import { SeedmeshError } from '../../base/errors.ts'
import type { Resize } from '../model/merge-rule.ts'
import type { Update } from '../model/update.ts'
import type { Estate, Payer } from './payers.pb.ts'

const FORMAT = 1
/** Stands for the authors of what was stored before anybody counted. */
const NOBODY = ''

/** Authors, each with the fraction of an update's bytes that counts as theirs. */
type Shares = [author: string, fraction: number][]

/** Long enough that nobody can make a key with another's. */
export function authorOf({ author }: { author: Uint8Array }): string {
  return base32.baseEncode(author.subarray(0, 10))
}

/**
 * Who pays for one doc or log. Every byte counts for one author, and an author's bytes are charged to the user who
 * brought them. What counts for an author without a user is the pinner's.
 */
export class Ledger {
  readonly payers = new Map<string, Payer>()
  readonly #bytes = new Map<string, number>()
  /** By a snapshot's id: its bytes count for the authors of what it replaced. */
  readonly #inherited = new Map<string, Shares>()

  get totalBytes(): number {
    return sum(this.#bytes.values())
  }

  get estates(): Estate[] {
    return Array.from(this.#inherited, ([snapshotId, shares]) => ({
      snapshotId,
      authors: shares.map(([author]) => author),
      fractions: shares.map(([, fraction]) => fraction),
    }))
  }

  bytesOf(author: string): number {
    return Math.max(0, Math.round(this.#bytes.get(author) ?? 0))
  }

  charges(): { byUser: Map<string, number>; unownedBytes: number } {
    const byUser = new Map<string, number>()
    let unownedBytes = 0
    for (const author of this.#bytes.keys()) {
      const [user, bytes] = [this.payers.get(author)?.user, this.bytesOf(author)]
      if (user === undefined) unownedBytes += bytes
      else if (bytes > 0) add(byUser, user, bytes)
    }
    return { byUser, unownedBytes }
  }

  /** Merges claims, last writer wins, and returns those that were news. */
  claim(claims: readonly Payer[]): Payer[] {
    return claims.filter((claim) => {
      const old = this.payers.get(claim.author)
      const lead = old ? claim.claimedAtMs - old.claimedAtMs : 1
      const wins = lead > 0 || (lead === 0 && claim.user > (old?.user ?? ''))
      if (wins) this.payers.set(claim.author, claim)
      return wins
    })
  }

  /**
   * Takes another home's word for snapshots that came here without what they replaced, or are still to come.
   * `counted` has those that are here. Returns whether any was news.
   */
  adopt(estates: readonly Estate[], counted: ReadonlyMap<string, Update>): boolean {
    const news = estates.filter((it) => !this.#inherited.has(it.snapshotId))
    for (const { snapshotId, authors, fractions } of news) {
      const shares: Shares = authors.map((author, at) => [author, fractions[at] ?? 0])
      const snapshot = counted.get(snapshotId)
      if (snapshot) this.#divide(snapshot, shares)
      else this.#inherited.set(snapshotId, shares)
    }
    return news.length > 0
  }

  /** Follows one merge. */
  apply(resized: readonly Resize[]): void {
    const estates = new Map<Update, Map<string, number>>()
    for (const { update, bytes, heir } of resized) {
      this.#count(update, bytes)
      if (heir) {
        const estate = estates.get(heir) ?? new Map()
        for (const [author, fraction] of this.#sharesOf(update)) add(estate, author, -bytes * fraction)
        estates.set(heir, estate)
      }
      if (bytes < 0) this.#inherited.delete(update.id)
    }
    for (const [heir, estate] of estates) if (heir.liveEntries > 0) this.#inherit(heir, estate)
  }

  /** Counts afresh, from all of the doc. */
  recount(updates: Iterable<Update>): void {
    this.#bytes.clear()
    for (const update of updates) this.#count(update, update.bytes.length - update.staleBytes)
  }

  /** Corrects the counts of a log that is not all in memory, which a crash may have left behind its true size. */
  fitTo(totalBytes: number, wasCounted: boolean): void {
    const counted = this.totalBytes
    if (!wasCounted || counted <= 0) add(this.#bytes, NOBODY, totalBytes - counted)
    else for (const [author, bytes] of this.#bytes) this.#bytes.set(author, (bytes * totalBytes) / counted)
  }

  encode(): Uint8Array {
    const payers = Array.from(this.payers.values(), (it) => [it.author, it.user, it.claimedAtMs])
    const bytes = Array.from(this.#bytes.keys(), (it) => [it, this.bytesOf(it)] as const).filter(
      ([, n]) => n > 0,
    )
    return encode([FORMAT, payers, bytes, [...this.#inherited]])
  }

  /** Adds what was stored to what has been counted since. */
  absorb(stored: Uint8Array): void {
    const [format, payers, bytes, inherited] = decode(stored)
    if (format !== FORMAT) {
      throw new SeedmeshError(
        'STORAGE_FAILED',
        'This doc was stored by a newer version of Seedmesh. Upgrade.',
      )
    }
    for (const [author, user, claimedAtMs] of payers) this.claim([{ author, user, claimedAtMs }])
    for (const [author, count] of bytes) add(this.#bytes, author, count)
    for (const [id, shares] of inherited) this.#inherited.set(id, shares)
  }

  /** A snapshot's author pays only for what it takes beyond its estate. */
  #inherit(heir: Update, estate: Map<string, number>): void {
    const { length } = heir.bytes
    add(estate, authorOf(heir), Math.max(0, length - sum(estate.values())))
    const total = sum(estate.values())
    this.#divide(
      heir,
      Array.from(estate, ([author, bytes]) => [author, bytes / total]),
    )
  }

  #divide(snapshot: Update, shares: Shares): void {
    this.#count(snapshot, -snapshot.bytes.length)
    this.#inherited.set(snapshot.id, shares)
    this.#count(snapshot, snapshot.bytes.length)
  }

  #sharesOf(update: Update): Shares {
    return this.#inherited.get(update.id) ?? [[authorOf(update), 1]]
  }

  #count(update: Update, bytes: number): void {
    for (const [author, fraction] of this.#sharesOf(update)) add(this.#bytes, author, bytes * fraction)
  }
}

function add(counts: Map<string, number>, name: string, amount: number): void {
  counts.set(name, (counts.get(name) ?? 0) + amount)
}

function sum(values: Iterable<number>): number {
  return [...values].reduce((a, b) => a + b, 0)
}
