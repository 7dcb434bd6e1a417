import { KIB } from '../../base/bytes.ts'
import { hasCode } from '../../base/errors.ts'
import { isLog, type PeerId } from '../../base/keys.ts'
import type { DocPins } from '../../base/pinning.ts'
import type { Cluster } from '../../routing/contract.ts'
import { method } from '../../wire/contract.ts'
import { overQuotaError } from '../errors.ts'
import type { Merged, MergeRule } from '../model/merge-rule.ts'
import { newestFirst, type Update } from '../model/update.ts'
import { DESCRIPTOR_PART, segmentPrefix } from '../storage/segment-log.ts'
import type { Admission, DocBilling, Pinning } from '../sync/billing.ts'
import { SearchScope } from '../sync/protocol.ts'
import type { SyncedDoc } from '../sync/synced-doc.ts'
import { authorOf, Ledger } from './ledger.ts'
import { type Payer, Payers } from './payers.pb.ts'

export const PAYERS = method(28, 'payers', 'gateway', [Payers, 8192 * KIB], [Payers, 8192 * KIB])

/** The ledger is a part of the doc's entry, named after its hash as all are. */
const SUFFIX = '.ledger'
/** A log's counts are stored with each acknowledgement while they take less than this, and once so much has moved. */
const SMALL_BYTES = 16 * KIB

type Known = Pick<Payers, 'payers' | 'estates'>

/**
 * A gateway's side of keeping one doc or log: a write pins it, each write is held to its own user's quota, and the
 * homes charge every byte to one user. Only the writer's gateway knows that user, so it tells the homes first.
 */
export class Billing implements DocBilling {
  wasRestored = false
  readonly #doc: SyncedDoc
  readonly #pins: DocPins
  readonly #cluster: Cluster
  readonly #ledger = new Ledger()
  /** The leaves whose writes have been taken since they last asked for an acknowledgement. */
  readonly #writers = new Set<PeerId>()
  #loading: Promise<void> | undefined
  #loaded = false
  #stored = { parts: [] as string[], bytes: 0 }
  /** How far the counts have moved since they were stored. Infinite if a payer has changed. */
  #unsavedBytes = 0

  constructor(doc: SyncedDoc, pins: DocPins, cluster: Cluster) {
    this.#doc = doc
    this.#pins = pins
    this.#cluster = cluster
    doc.events.on('session-end', ({ peerId }) => doc.sessions.has(peerId) || this.#writers.delete(peerId))
    doc.events.on('session-open', ({ peerId, outbound, sends, scope }) => {
      if (outbound && sends) this.#inBackground(this.exchange(peerId, scope === SearchScope.local))
    })
  }

  async admit(updates: Update[], from: PeerId, own: Pinning | undefined): Promise<Admission> {
    const { deps, replica } = this.#doc
    // Another gateway has judged them already, and the replicas must converge.
    if (updates.length === 0 || deps.access.allows(from, 'gateway')) return { taken: updates }
    if (own) this.#writers.add(from)
    const isKept = await this.isKept()
    this.wasRestored ||= !own && !isKept
    const user = this.#pins.userOf(from)
    if (user === undefined || !(isKept || own?.pin)) return { taken: updates }
    await this.#load()
    const state = await replica.load()
    const claims = this.#claimsFor(updates, user, own !== undefined)
    // A user takes over what its authors have written before, and the first pin pays for all that is there.
    const takeoverBytes = isKept
      ? claims.reduce((sum, it) => sum + this.#ledger.bytesOf(it.author), 0)
      : this.#baseBytes + this.#ledger.totalBytes
    const costBytes = costOf(state, updates)
    const wantedBytes = takeoverBytes + costBytes
    const roomBytes = wantedBytes > 0 ? await this.#pins.room(from, wantedBytes) : 0
    // Restored data is the pinner's. Nothing tells it from a guest's new writes, so the holder pays past a limit.
    if (!own && roomBytes > 0 && costBytes <= (await this.#pins.roomForRestored(this.#doc.key)))
      return { taken: updates }
    const fits = wantedBytes <= roomBytes
    if (own && !isKept) {
      // Subscribers do not wait for a pin while the quota and the cache have room. The acknowledgement does.
      if (fits && wantedBytes < deps.cache.capacityBytes / 2) this.#inBackground(this.#pin(from, own))
      else if (!(await this.#pin(from, own).catch(keptIfOverQuota))) return { taken: updates }
    }
    const taken = fits ? updates : affordable(state, updates, roomBytes - takeoverBytes)
    if (taken.length > 0 && takeoverBytes <= roomBytes) await this.hear(claims)
    return { taken, refusal: taken.length < updates.length ? overQuotaError() : undefined }
  }

  onMerged({ resized = [] }: Merged): void {
    if (resized.length === 0) return
    this.#ledger.apply(resized)
    // A doc is read whole, and so is counted afresh.
    if (isLog(this.#doc.key)) for (const { bytes } of resized) this.#unsavedBytes += Math.abs(bytes)
    if (!this.isKeptHere) return
    if (this.#loaded) this.#charge()
    else this.#inBackground(this.#load())
    if (this.#loaded && this.#unsavedBytes > Math.max(SMALL_BYTES, 16 * this.#stored.bytes))
      this.#inBackground(this.#save())
  }

  async acknowledge(writer: PeerId, pinning: Pinning, replicate: () => Promise<void>): Promise<void> {
    const { key, deps } = this.#doc
    const wrote = this.#writers.has(writer) || writer === deps.context.id
    if (pinning.pin) await this.#pin(writer, pinning)
    await replicate()
    if (!wrote || !(await this.isKept())) return
    this.#writers.delete(writer)
    this.#pins.written(key, writer)
  }

  /** Resolves when this gateway's replica, its ledger and its charges would survive a power cut. */
  async store(): Promise<void> {
    const { key, replica } = this.#doc
    if (this.isKeptHere) {
      await this.#load()
      this.#charge()
    }
    const isDue = this.#stored.bytes < Math.max(SMALL_BYTES, this.#unsavedBytes)
    // Asked for together, so that one write to the archive has all three.
    await Promise.all([isDue && this.#save(), this.#pins.flush(key), replica.flush()])
  }

  /** Gives another gateway the payers that are known here, and with `wantsAll` learns its own. */
  async exchange(peerId: PeerId, wantsAll: boolean): Promise<void> {
    const { key, deps } = this.#doc
    const known = await this.known()
    if (!wantsAll && known.payers.length === 0) return
    const options = { signal: deps.context.stopping }
    await this.learn(await this.#cluster.ask(peerId, PAYERS, { key, ...known, wantsAll }, options), peerId)
  }

  async known(): Promise<Known> {
    const { key, deps } = this.#doc
    if (this.#loading || [...(await deps.cache.parts(key)).keys()].some(isLedger)) await this.#load()
    // Any other gateway may have seen only some of what a snapshot replaced.
    return {
      payers: [...this.#ledger.payers.values()],
      estates: this.#cluster.isKeeper(key) ? this.#ledger.estates : [],
    }
  }

  async learn({ payers, estates }: Known, from: PeerId): Promise<void> {
    if (estates.length > 0) {
      await this.#load()
      const { updates } = await this.#doc.replica.load()
      if (this.#ledger.adopt(estates, updates)) this.#onPayerChange()
    }
    await this.hear(payers, from)
  }

  /** Takes claims in, and passes the news on toward the homes. */
  async hear(claims: readonly Payer[], from?: PeerId): Promise<void> {
    if (claims.length === 0) return
    await this.#load()
    const payers = this.#ledger.claim(claims)
    if (payers.length === 0) return
    this.#onPayerChange()
    const upstream = this.#doc.allSessions().filter((it) => it.outbound && it.sends && it.peerId !== from)
    const request = { key: this.#doc.key, payers }
    // If one is lost, the next session brings it.
    for (const { peerId } of upstream) this.#inBackground(this.#cluster.ask(peerId, PAYERS, request))
  }

  isKept(): boolean | Promise<boolean> {
    return this.#pins.isKept(this.#doc.key)
  }

  get isKeptHere(): boolean {
    return this.#cluster.isHome(this.#doc.key) && this.isKept() === true
  }

  /** What the entry takes with no update in it. */
  get #baseBytes(): number {
    const { deps, replica } = this.#doc
    return deps.cache.charge(replica.descriptor?.bytes.length ?? 0, 2)
  }

  /** A holder's claim is only for authors who have no payer, and loses to any other. */
  #claimsFor(updates: readonly Update[], user: string, isOwn: boolean): Payer[] {
    const nowMs = Math.floor(this.#doc.deps.context.clock.now())
    return [...new Set(updates.map(authorOf))].flatMap((author) => {
      const old = this.#ledger.payers.get(author)
      if (isOwn ? old?.user === user : old) return []
      return { author, user, claimedAtMs: isOwn ? Math.max(nowMs, (old?.claimedAtMs ?? 0) + 1) : 0 }
    })
  }

  /** Resolves to whether the doc is kept. */
  async #pin(writer: PeerId, { expiresInMs }: Pinning): Promise<boolean> {
    const { key, deps, replica } = this.#doc
    this.wasRestored = false
    // For a doc of a space, only that space's pin counts.
    const space = replica.descriptor?.space ?? ''
    if (this.isKeptHere && !space) return true
    const unprotect = deps.cache.protect(key)
    try {
      // Flags, even none, have it stored though it is named and empty.
      if (!deps.cache.peek(key)) await replica.save({ flags: {} }).catch(() => {})
      return await this.#pins.pin(key, writer, { expiresInMs, space })
    } finally {
      unprotect()
    }
  }

  #onPayerChange(): void {
    this.#unsavedBytes = Number.POSITIVE_INFINITY
    this.#charge()
    this.#inBackground(this.#save())
  }

  #charge(): void {
    const { byUser, unownedBytes } = this.#ledger.charges()
    this.#pins.charge(this.#doc.key, byUser, unownedBytes + this.#baseBytes)
  }

  #load(): Promise<void> {
    this.#loading ??= this.#doc.replica
      .use((state) => this.#read(state))
      .catch((error) => {
        this.#loading = undefined
        throw error
      })
    return this.#loading
  }

  async #read(state: MergeRule): Promise<void> {
    const { key, deps, replica } = this.#doc
    await replica.settled()
    const parts = [...(await deps.cache.parts(key))]
    const names = parts.map(([name]) => name).filter(isLedger)
    const stored = await Promise.all(names.map((name) => deps.cache.read(key, name)))
    const { size } = await replica.summarize()
    const intact = stored.filter((bytes, at) => bytes && this.#nameOf(bytes) === names[at]) as Uint8Array[]
    for (const bytes of intact) this.#ledger.absorb(bytes)
    this.#stored = { parts: names, bytes: intact[0]?.length ?? 0 }
    if (size === state.fingerprint.size) this.#ledger.recount(state.updates.values())
    else {
      const segments = parts.filter(([name]) => name !== DESCRIPTOR_PART && !isLedger(name))
      this.#ledger.fitTo(
        segments.reduce((sum, [, bytes]) => sum + bytes, 0),
        intact.length > 0,
      )
    }
    this.#loaded = true
    if (this.isKeptHere) this.#charge()
  }

  async #save(): Promise<void> {
    const { key, deps, replica } = this.#doc
    if (this.#unsavedBytes === 0 || this.#ledger.payers.size === 0 || !this.#cluster.isHome(key)) return
    this.#unsavedBytes = 0
    let held = false
    // The ledger is no entry by itself.
    if (!deps.cache.peek(key)) void replica.saveOrReport()
    await replica.queue
      .run(async () => {
        const bytes = this.#ledger.encode()
        const stored = { parts: [this.#nameOf(bytes)], bytes: bytes.length }
        const put = stored.parts.map((name) => [name, bytes] as const)
        const old = this.#stored.parts.filter((it) => !stored.parts.includes(it))
        held = await deps.cache.write(key, { cause: { kind: 'update' }, put, delete: old })
        if (held) this.#stored = stored
      })
      .finally(() => {
        if (!held) this.#unsavedBytes = Number.POSITIVE_INFINITY
      })
  }

  #nameOf(bytes: Uint8Array): string {
    return segmentPrefix(this.#doc.deps.hash(bytes)) + SUFFIX
  }

  /** The next acknowledgement or session does the same again, and reports what goes wrong. */
  #inBackground(work: Promise<unknown>): void {
    const { key, deps } = this.#doc
    work.catch((err) => deps.context.log.debug({ err, key }, 'a doc could not be pinned or charged yet'))
  }
}

/** Every doc at a gateway has one. */
export function billingOf({ billing }: SyncedDoc): Billing {
  return billing as Billing
}

function isLedger(part: string): boolean {
  return part.endsWith(SUFFIX)
}

function keptIfOverQuota(error: unknown): boolean {
  if (hasCode(error, 'QUOTA_EXCEEDED')) return true
  throw error
}

/** Nothing if they free as much as they add. Otherwise their signatures and proofs count too. */
function costOf(state: MergeRule, updates: readonly Update[]): number {
  const growth = state.growth(updates)
  if (growth <= 0) return 0
  const overhead = ({ bytes, entries }: Update): number =>
    entries.reduce((left, it) => left - it.size, bytes.length)
  return updates.reduce((sum, it) => sum + overhead(it), growth)
}

/** One update that is too large must not hold back those that came with it. */
function affordable(state: MergeRule, updates: readonly Update[], roomBytes: number): Update[] {
  const free: Update[] = []
  let leftBytes = roomBytes
  return [...updates]
    .sort((a, b) => newestFirst(b, a))
    .filter((update) => {
      // Two updates must not both be let in for freeing the same bytes.
      const costBytes = costOf(state, [update]) || costOf(state, [...free, update])
      if (costBytes === 0) return free.push(update)
      if (costBytes > leftBytes) return false
      leftBytes -= costBytes
      return true
    })
}
