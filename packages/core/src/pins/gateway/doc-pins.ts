import { SingleFlight } from '../../base/async/single-flight.ts'
import type { Cancel } from '../../base/clock.ts'
import type { Key, PeerId } from '../../base/keys.ts'
import { type DocPins, notAnywhere } from '../../base/pinning.ts'
import type { Coordinator } from './coordinator.ts'
import type { PinParts } from './parts.ts'
import { PINS_OF } from './protocol.ts'
import { RecentAnswers } from './recent-answers.ts'
import { idOf, newRecord, type PinRecord } from './records/record.ts'
import { nameOfUser } from './users.ts'

const PUBLISH_MS = 1000

/**
 * Pins docs and logs as they are written, and keeps what each user pays for them. A user's share of a doc is a
 * record of its own, beside any pin, and ends when the doc's last pin does.
 */
export class DocCharges implements DocPins {
  readonly #parts: PinParts
  readonly #coordinator: Coordinator
  readonly #isKept: RecentAnswers<boolean>
  readonly #pinning = new SingleFlight<void>()
  /** By id, the changes that the users' homes have yet to be told of. */
  readonly #unpublished = new Map<string, PinRecord>()
  #cancelPublish: Cancel | undefined

  constructor(parts: PinParts, coordinator: Coordinator) {
    this.#parts = parts
    this.#coordinator = coordinator
    this.#isKept = new RecentAnswers(parts.context)
    // Not at once: the set is in the middle of a change.
    parts.pinIndex.events.on('unpinned', (key) => {
      if (parts.pinIndex.sharesOf(key).length > 0) queueMicrotask(() => this.#endShares(key))
    })
  }

  userOf(writer: PeerId): string | undefined {
    return this.#parts.users.known(writer)?.id
  }

  isKept(key: Key): boolean | Promise<boolean> {
    const { pinIndex, cluster } = this.#parts
    if (cluster.isHome(key)) return pinIndex.pinsOf(key) !== undefined
    // With no answer a write is held to its quota, and the question is asked again.
    return this.#isKept.get(key, { ask: (signal) => this.#coordinator.hasPin(key, signal), fallback: true })
  }

  async pin(key: Key, writer: PeerId, { expiresInMs = 0, space = '' } = {}): Promise<boolean> {
    const { context, cluster, pinIndex, users } = this.#parts
    if (cluster.isHome(key) ? pinIndex.hasPin(key, space) : this.#isKept.peek(key + space)) return true
    const user = users.of(writer)
    if (user.limit === 0 && !space) return this.isKept(key)
    await this.#pinning.join(`${key} ${user.id}`, context.stopping, async (signal) => {
      const job = { user, expiresInMs, explicit: false, draft: '', space, signal }
      const isPinned = await this.#coordinator.hasPin(key, signal, space)
      if (!isPinned && (await this.#coordinator.pinRoot(key, job)).length > 0) throw notAnywhere(key)
      for (const name of [key, key + space]) this.#isKept.set(name, true)
    })
    return true
  }

  room(writer: PeerId, wantedBytes: number): number | Promise<number> {
    const { users, space } = this.#parts
    const user = users.of(writer)
    const roomBeside = (used: number): number => Math.max(0, Math.min(user.limit - used, space.freeBytes))
    const used = users.usedBy(user, wantedBytes)
    return typeof used === 'number' ? roomBeside(used) : used.then(roomBeside)
  }

  async roomForRestored(key: Key): Promise<number> {
    const { context, cluster, limits, space, users } = this.#parts
    const { records } = await cluster.askHome(key, PINS_OF, { root: key }, { signal: context.stopping })
    if (records.length === 0) return 0
    const { user, limit } = payerOf(records)
    const half = Math.floor((limit || limits.quota) / 2)
    return Math.min(half - (await users.usedBy({ id: user, limit: half }, half)), space.freeBytes)
  }

  charge(key: Key, bytesByUser: ReadonlyMap<string, number>, unownedBytes: number): void {
    const { pinIndex, cluster, context } = this.#parts
    const pins = [...(pinIndex.pinsOf(key) ?? [])]
    // No other gateway is sure to have all of a log.
    if (pins.length === 0 || !cluster.isKeeper(key)) return
    const nowMs = Math.floor(context.clock.now())
    const changes: PinRecord[] = []
    const setBytes = (record: PinRecord, bytes: number): void => {
      if (record.bytes !== bytes)
        changes.push({ ...record, bytes, sizedAt: Math.max(nowMs, record.sizedAt + 1) })
    }
    const payer = payerOf(pins)
    for (const pin of pins) setBytes(pin, pin === payer ? unownedBytes : 0)
    const space = pins.find((it) => it.space)?.space ?? ''
    for (const share of pinIndex.sharesOf(key))
      if (!bytesByUser.has(share.user)) changes.push(this.#endOf(share))
    for (const [user, bytes] of bytesByUser) {
      const old = pinIndex.get(user, key, key)
      const stamp = Math.max(
        nowMs,
        (old?.stamp ?? 0) + 1,
        pinIndex.blockedUntil({ root: key, member: '' }) + 1,
      )
      setBytes(old && !old.ended ? old : newRecord({ user, root: key, member: key, stamp, space }), bytes)
    }
    this.#write(key, changes)
  }

  async flush(key: Key): Promise<void> {
    const { context, archive, cluster, pinIndex, store, keeper } = this.#parts
    if (!pinIndex.pinsOf(key)) return
    // A pin's record can get to the bucket before its doc, and a write on this disk alone is not acknowledged.
    const isLacking = archive.shared && !archive.has(key) && cluster.isKeeper(key)
    await Promise.all([store.save(), isLacking && keeper.keep(key, undefined, context.stopping)])
  }

  written(key: Key, writer: PeerId): void {
    const user = this.userOf(writer)
    if (user) this.#coordinator.events.emit('write', { key, user: nameOfUser(user) })
  }

  stop(): void {
    this.#cancelPublish?.()
  }

  #endOf(share: PinRecord): PinRecord {
    const stamp = Math.max(Math.floor(this.#parts.context.clock.now()), share.stamp + 1)
    return { ...share, stamp, ended: true, bytes: 0 }
  }

  /** A gateway that is not a home may have lost the doc's pins only because it handed them over. */
  #endShares(key: Key): void {
    const { pinIndex, cluster } = this.#parts
    if (!cluster.isHome(key) || pinIndex.pinsOf(key)) return
    this.#write(
      key,
      pinIndex.sharesOf(key).map((it) => this.#endOf(it)),
    )
  }

  /** Every home of a doc sees its writes, so only the nearest tells the users' homes. */
  #write(key: Key, changes: PinRecord[]): void {
    const { context, cluster, pinIndex, replication } = this.#parts
    const taken = pinIndex.merge(changes)
    if (taken.length === 0 || context.stopping.aborted || cluster.knownHomes(key)[0] !== context.id) return
    for (const record of taken) this.#unpublished.set(idOf(record), record)
    this.#cancelPublish ??= context.clock.after(PUBLISH_MS, () => {
      this.#cancelPublish = undefined
      replication.publish([...this.#unpublished.values()]).catch(() => {})
      this.#unpublished.clear()
    })
  }
}

/** The earliest of a doc's pins pays for what has no other payer, and goes on paying though it is renewed. */
function payerOf(pins: readonly PinRecord[]): PinRecord {
  return pins.find((it) => it.bytes > 0) ?? pins.reduce((a, b) => (b.stamp < a.stamp ? b : a))
}
