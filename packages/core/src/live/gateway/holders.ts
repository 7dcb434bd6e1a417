import { sleep } from '../../base/async/abort.ts'
import type { Clock } from '../../base/clock.ts'
import type { PeerId } from '../../base/keys.ts'
import type { LruMap } from '../../base/lru-map.ts'
import type { Cluster } from '../../routing/contract.ts'
import { OutboundSession } from '../sync/outbound-session.ts'
import { SearchScope } from '../sync/protocol.ts'
import type { SyncedDoc } from '../sync/synced-doc.ts'

/** A peer that is at work on a request reports progress every second. */
export const IDLE_TIMEOUT_MS = 5000
const ASKED_AT_ONCE = 4
/** While a reader waits for a doc that the homes lack. */
const MAX_HOLDERS_ON_MISS = 12
/** Of one gateway's leaves, in one go. The rest have their turn next time. */
const MAX_ASKED = 64
const SWEEP_MS = 120_000
/** No holder that has answered is asked again in this time. It is also how long holders may take to return after a restart. */
const ROUND_MS = 600_000
const CHECK_MS = 1000

/** The docs whose holders this gateway has asked since it started. */
export type CheckedDocs = LruMap<string, true>

type Source = [peerId: PeerId, scope: SearchScope]

/** Has a doc's root read from the leaves that hold it without following it: one may have the only copy of a write. */
export class HolderSweep {
  readonly #doc: SyncedDoc
  readonly #cluster: Cluster
  readonly #checked: CheckedDocs
  readonly #answered = new Set<PeerId>()
  #roundAtMs: number
  #askedAtMs: number
  #eagerUntilMs = 0
  #running = false

  constructor(doc: SyncedDoc, cluster: Cluster, checked: CheckedDocs) {
    this.#checked = checked
    this.#doc = doc
    this.#cluster = cluster
    this.#roundAtMs = doc.deps.context.clock.elapsedMs()
    this.#askedAtMs = this.#roundAtMs
  }

  /** The homes lack the doc. Some holders are asked now, and the rest at every tick for a round. */
  async refill(signal: AbortSignal): Promise<void> {
    this.#eagerUntilMs = this.#doc.deps.context.clock.elapsedMs() + ROUND_MS
    this.#answered.clear()
    this.#checked.set(this.#doc.key, true)
    await readUntilFound(this.#doc, await this.#sources(SearchScope.leaves, signal), signal)
  }

  /**
   * The homes have the doc, but their disks may have been restored from an older copy. So the first reader since
   * the start has the holders asked, and waits a moment for them.
   */
  async check(signal: AbortSignal): Promise<void> {
    const { key, deps } = this.#doc
    if (this.#checked.get(key)) return
    this.#checked.set(key, true)
    await Promise.race([this.#start(), sleep(deps.context.clock, CHECK_MS, signal)])
  }

  tick(): void {
    const nowMs = this.#doc.deps.context.clock.elapsedMs()
    if (this.#running || (nowMs > this.#eagerUntilMs && nowMs - this.#askedAtMs < SWEEP_MS)) return
    if (nowMs - this.#roundAtMs > ROUND_MS) {
      this.#roundAtMs = nowMs
      this.#answered.clear()
    }
    void this.#start()
  }

  #start(): Promise<void> {
    const { key, deps } = this.#doc
    this.#running = true
    return this.#sweep(deps.context.stopping)
      .catch((err) => deps.context.log.debug({ err, key }, 'the holders of a doc could not be asked'))
      .finally(() => {
        this.#running = false
      })
  }

  async #sweep(signal: AbortSignal): Promise<void> {
    const sources = await this.#sources(SearchScope.allLeaves, signal)
    const fresh = sources.filter(([peerId]) => !this.#answered.has(peerId))
    for (const peerId of await readAll(this.#doc, fresh, signal)) this.#answered.add(peerId)
  }

  /** Other gateways ask their leaves for us: only a leaf's own gateway knows whether it may write. */
  async #sources(scope: SearchScope, signal: AbortSignal): Promise<Source[]> {
    const { deps, key } = this.#doc
    this.#askedAtMs = deps.context.clock.elapsedMs()
    const gateways = await this.#cluster.gatewaysOf(key, signal)
    return [...ownHolders(this.#cluster, this.#doc), ...gateways.map((peerId): Source => [peerId, scope])]
  }
}

/** Brings the replica here up to that of one peer, and sends nothing back. */
export async function readFrom(
  doc: SyncedDoc,
  peerId: PeerId,
  scope: SearchScope,
  signal: AbortSignal,
): Promise<void> {
  const session = new OutboundSession(doc, peerId, {
    scope,
    follow: true,
    sends: false,
    timeoutMs: IDLE_TIMEOUT_MS,
  })
  await session.open(signal)
  session.end()
}

/**
 * Subscribers bring what they have by themselves, but for what is outside their window of a log.
 * One that may only read must not hand out writes.
 */
export function ownHolders(cluster: Cluster, { deps, key, sessions }: SyncedDoc): Source[] {
  const holders = cluster.localHolders(key, MAX_ASKED)
  return holders
    .filter(
      (it) =>
        !sessions.get(it)?.some(({ sendsSince }) => sendsSince === 0) && deps.access.allows(it, 'write'),
    )
    .map((it) => [it, SearchScope.local])
}

/** Reads from several at once, since any may be stale, and from more while the doc is empty. */
export async function readUntilFound(doc: SyncedDoc, sources: Source[], signal: AbortSignal): Promise<void> {
  const left = shuffled(sources, doc.deps.context.clock).slice(0, MAX_HOLDERS_ON_MISS)
  do await readAll(doc, left.splice(0, ASKED_AT_ONCE), signal)
  while (left.length > 0 && !doc.closed && (await isEmpty(doc)))
}

/** Resolves to those who answered. */
export async function readAll(doc: SyncedDoc, sources: Source[], signal: AbortSignal): Promise<PeerId[]> {
  const answered: PeerId[] = []
  for (let at = 0; at < sources.length && !doc.closed; at += ASKED_AT_ONCE) {
    const reads = sources.slice(at, at + ASKED_AT_ONCE).map(async ([peerId, scope]) => {
      await readFrom(doc, peerId, scope, signal)
      answered.push(peerId)
    })
    await Promise.allSettled(reads)
    signal.throwIfAborted()
  }
  return answered
}

export async function isEmpty({ replica }: SyncedDoc): Promise<boolean> {
  // A fingerprint that shows content spares reading a replica that has been unloaded.
  if (replica.fingerprint.high !== 0) return false
  return (await replica.load()).updates.size === 0
}

export function shuffled<T>(items: Iterable<T>, clock: Clock): T[] {
  return Array.from(items, (item) => ({ item, rank: clock.random() }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ item }) => item)
}
