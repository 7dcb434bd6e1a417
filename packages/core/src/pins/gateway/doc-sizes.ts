import { withDeadline } from '../../base/async/deadline.ts'
import { SingleFlight } from '../../base/async/single-flight.ts'
import { KIB } from '../../base/bytes.ts'
import type { Cancel } from '../../base/clock.ts'
import { type Key, type PeerId, parseKey } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import type { DocQuota } from '../../base/pinning.ts'
import type { PinParts } from './parts.ts'
import { ACCOUNT, SIZE_LIMIT } from './protocol.ts'
import { accountKey, type PinRecord } from './records/record.ts'
import type { User } from './users.ts'

const UNLIMITED = Number.POSITIVE_INFINITY
/** How long another gateway's word on a limit is used before it is asked again. */
const FRESH_MS = 30_000
/** A write waits no longer for that word, and is then taken: data matters more than its quota. */
const ASK_MS = 2000
/** A doc of which nothing is known yet grows this far while the question is out. */
const UNASKED_BYTES = 64 * KIB
const MAX_REMEMBERED = 16_384
/** Of a doc's users, so many are charged at each write or asked about. More are charged once a second. */
const FEW_USERS = 16
const PUBLISH_MS = 1000

/**
 * Charges a pinned doc's users as it grows, and says how far it may. It may grow while any of them has room, so
 * that a user with a full quota cannot freeze a doc that another user keeps too.
 */
export class DocSizes implements DocQuota {
  readonly #parts: PinParts
  readonly #limits = new LruMap<string, { bytes: number; atMs: number }>(MAX_REMEMBERED)
  readonly #asking = new SingleFlight<number>()
  /** Holds only pinned keys. */
  readonly #resized = new Map<Key, number>()
  #cancelPublish: Cancel | undefined

  constructor(parts: PinParts) {
    this.#parts = parts
    parts.cluster.serve(SIZE_LIMIT, async ({ doc, size, wanted, user, quota }) => {
      const key = parseKey(doc, 'doc')
      const [pin] = parts.pinIndex.pinsOf(key) ?? []
      // The other gateway may hold only the newest part of a log.
      const unseen = Math.max(0, (pin?.bytes ?? 0) - size)
      const most = await this.#limitHere(key, size + unseen, wanted + unseen, { id: user, quota })
      return { bytes: most === UNLIMITED ? undefined : Math.max(0, most - unseen) }
    })
  }

  mayBePinned(key: Key): boolean {
    const { pinIndex, cluster } = this.#parts
    return pinIndex.pinsOf(key) !== undefined || !cluster.isHome(key)
  }

  maxSize(key: Key, size: number, wanted: number, writerId: PeerId): number | Promise<number> {
    const { cluster, users } = this.#parts
    const writer = users.known(writerId)
    if (cluster.isHome(key)) return this.#limitHere(key, size, wanted, writer)
    return this.#remembered(key, size + UNASKED_BYTES, wanted, async (signal) => {
      const question = { doc: key, size, wanted, user: writer?.id, quota: writer?.quota }
      return (await cluster.askHome(key, SIZE_LIMIT, question, { signal })).bytes ?? UNLIMITED
    })
  }

  /** Makes the next write to a key that has just been pinned ask for its limit. */
  pinned(key: string): void {
    this.#limits.set(key, { bytes: 0, atMs: 0 })
  }

  async changed(key: Key, sizeOf: () => Promise<number>): Promise<void> {
    const { pinIndex, context, cluster } = this.#parts
    // Only a home is sure to have all of a log.
    if (!pinIndex.pinsOf(key) || !cluster.isHome(key)) return
    // If the size cannot be read, the next change charges it.
    const size = await sizeOf().catch(() => undefined)
    const pins = pinIndex.pinsOf(key)
    if (size === undefined || !pins || context.stopping.aborted) return
    if (pins.size <= FEW_USERS && this.#charge(key, size).length === 0) return
    this.#resized.set(key, size)
    this.#cancelPublish ??= context.clock.after(PUBLISH_MS, () => this.#publish())
  }

  async flush(key: Key): Promise<void> {
    if (this.#parts.pinIndex.pinsOf(key)) await this.#parts.store.save()
  }

  stop(): void {
    this.#cancelPublish?.()
    for (const [key, size] of this.#resized) this.#charge(key, size)
  }

  #limitHere(key: Key, size: number, wanted: number, writer: User | undefined): number | Promise<number> {
    const pins = this.#parts.pinIndex.pinsOf(key)
    return pins ? this.#largestLimit([...pins], size, wanted, writer) : UNLIMITED
  }

  async #largestLimit(
    pins: PinRecord[],
    size: number,
    wanted: number,
    writer: User | undefined,
  ): Promise<number> {
    const { pinIndex, cluster, reservations, limits } = this.#parts
    let most = 0
    let questions = 0
    for (const { user, root, bytes } of pins) {
      // The writer's present token counts, so that a larger quota takes effect without pinning again.
      const quotaOf = (latest: number | undefined): number =>
        (writer?.id === user ? writer.quota : latest) ?? limits.quota
      const home = accountKey(user)
      if (cluster.isHome(home)) {
        const account = pinIndex.account(user)
        most = Math.max(most, quotaOf(account?.quota) - (account?.used ?? 0) + bytes)
      } else if (questions++ < FEW_USERS) {
        const ask = async (signal: AbortSignal): Promise<number> => {
          const usage = await cluster.askHome(home, ACCOUNT, { user, root }, { signal })
          return quotaOf(usage.quota) - usage.used + (usage.charged ?? 0)
        }
        most = Math.max(most, await this.#remembered(`${root} ${user}`, 0, wanted, ask))
      }
      if (most >= wanted) break
    }
    return Math.min(most, size + reservations.freeSpace)
  }

  /**
   * Another gateway's answer, or `untilKnown` while there is none. A limit that allows `wanted` is used at once,
   * and any other is checked first.
   */
  #remembered(
    name: string,
    untilKnown: number,
    wanted: number,
    ask: (signal: AbortSignal) => Promise<number>,
  ): number | Promise<number> {
    const { context } = this.#parts
    const refresh = (): Promise<number> =>
      this.#asking
        .join(name, context.stopping, async () => {
          const bytes = await withDeadline(context, 'Asking for a quota', ASK_MS, ask).catch(() => UNLIMITED)
          this.#limits.set(name, { bytes, atMs: context.clock.elapsedMs() })
          return bytes
        })
        .catch(() => UNLIMITED)
    const known = this.#limits.get(name)
    if (known && known.bytes < wanted) return refresh()
    const ageMs = known ? context.clock.elapsedMs() - known.atMs : Number.POSITIVE_INFINITY
    // After a pause, what was known may be long out of date.
    const bytes = known && ageMs < 2 * FRESH_MS ? known.bytes : untilKnown
    if (bytes < wanted) return refresh()
    if (ageMs > FRESH_MS) void refresh()
    return bytes
  }

  #charge(key: Key, bytes: number): PinRecord[] {
    const { pinIndex, context } = this.#parts
    const nowMs = Math.floor(context.clock.now())
    const stale = [...(pinIndex.pinsOf(key) ?? [])].filter((it) => it.bytes !== bytes)
    return pinIndex.merge(stale.map((it) => ({ ...it, bytes, sizedAt: Math.max(nowMs, it.sizedAt + 1) })))
  }

  /** Every home of a doc sees its writes, so only the nearest tells the users' homes. */
  #publish(): void {
    const { pinIndex, context, cluster, replication } = this.#parts
    this.#cancelPublish = undefined
    const records: PinRecord[] = []
    for (const [key, size] of this.#resized) {
      this.#charge(key, size)
      if (cluster.knownHomes(key)[0] === context.id)
        for (const it of pinIndex.pinsOf(key) ?? []) records.push(it)
    }
    this.#resized.clear()
    if (records.length > 0) replication.publish(records).catch(() => {})
  }
}
