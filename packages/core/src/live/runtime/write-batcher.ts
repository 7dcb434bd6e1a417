import { onAbort } from '../../base/async/abort.ts'
import { SerialQueue } from '../../base/async/serial-queue.ts'
import { equalBytes, utf8 } from '../../base/bytes.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { formatSize } from '../../base/sizes.ts'
import { type Draft, sizeOf } from '../model/batch.ts'
import { MAX_UPDATE_BYTES } from '../model/limits.ts'
import { newestFirst, type UnsignedUpdate, type Update, valueBytes } from '../model/update.ts'
import type { Change } from '../model/value-codec.ts'
import type { Outbox, OutboxDoc, Pinning } from '../outbox/index.ts'
import type { Kind } from './kinds.ts'

/** No kind takes more in one batch. */
const MAX_DRAFTS = 512

interface WrittenDoc extends OutboxDoc {
  readonly outbox: Outbox
}

/** One call. */
interface Waiting {
  pinning: Pinning
  resolve(update: Update): void
  reject(error: unknown): void
}

/** The calls that wait for each update. */
type Batch = Map<UnsignedUpdate, Waiting[]>

/**
 * Signs this peer's writes to one doc or log into its outbox, in the order in which they were made. Calls
 * that are waiting share one disk write. Their kind dates them, and the write policy signs them.
 */
export class WriteBatcher {
  readonly #doc: WrittenDoc
  readonly #kind: Kind
  readonly #serial = new SerialQueue()
  readonly #waiting = new Map<Draft, Waiting>()
  #lastId = ''
  /** The latest batch, on its way to the store. It does not reject. */
  #storing: Promise<void> | undefined

  constructor(doc: WrittenDoc, kind: Kind) {
    this.#kind = kind
    this.#doc = doc
  }

  /** Whether a write is on its way to the outbox. */
  get busy(): boolean {
    return this.#serial.busy
  }

  /** Resolves to the update that carries the draft, when that is stored. Once it is being signed, `signal` no longer stops it. */
  write(draft: Draft, pinning: Pinning, signal?: AbortSignal): Promise<Update> {
    if (sizeOf(draft.changes) > MAX_UPDATE_BYTES) {
      const limit = formatSize(MAX_UPDATE_BYTES)
      throw new SeedmeshError('TOO_LARGE', `One update may have ${limit} of names and values. Split it.`)
    }
    const { promise, resolve, reject } = Promise.withResolvers<Update>()
    const { events } = this.#doc
    if (!this.#serial.busy) queueMicrotask(() => events.emit('saving', undefined))
    if (this.#waiting.set(draft, { pinning, resolve, reject }).size === 1)
      void this.#serial.run(() => this.#drain()).then(() => events.emit('saving', undefined))
    if (signal) onAbort(signal, (reason) => this.#waiting.delete(draft) && reject(reason))
    return promise
  }

  /** Resolves when the writes made so far are stored, or have failed. */
  async idle(): Promise<void> {
    await this.#serial.settled()
    await this.#storing
    await this.#doc.replica.settled()
  }

  /**
   * Signs afresh the writes that were made under a clock so far ahead that the gateway defers them.
   * If other authors' are as far ahead, it is the gateway's clock that is wrong, and nothing changes.
   */
  async restamp(): Promise<void> {
    const { replica, overlay, outbox, acks, deps } = this.#doc
    const isAhead = (it: { timestamp: number }): boolean => it.timestamp > deps.time.maxAcceptedTimestamp()
    if (!acks.pending) return
    await outbox.load()
    // An encrypted doc's writes wait until the app opens it, and so brings the secret.
    if (!overlay.layers.some(isAhead) || !replica.policy.canSign) return
    await this.#serial.run(async () => {
      const ahead = overlay.layers.flatMap((it) => [...it.updates.values()].filter(isAhead))
      const allOurs = ahead.every((it) => equalBytes(it.author, deps.author.signer.publicKey))
      if (ahead.length === 0 || !allOurs) return
      const first = deps.time.next(overlay.layers)
      const oldestFirst = [...new Map(ahead.map((it) => [it.id, it])).values()].sort(newestFirst).reverse()
      const fresh = await Promise.all(
        oldestFirst.map((it, at) =>
          replica.policy.sign({ timestamp: first + at, changes: currentChanges(it) }),
        ),
      )
      // Format 2 stored unsent writes in the replica itself.
      await replica.retract(ahead)
      outbox.retract(ahead.map((it) => it.id))
      await this.#commit(fresh)
      await replica.save()
    })
  }

  /**
   * Replaces the writes that are sealed under an old secret, and resolves to those. The new ones keep their
   * timestamps, so each wins and loses as the old one did, and a log's entry keeps its id.
   */
  async reseal(updates: readonly Update[], wereRefused: boolean): Promise<Set<Update>> {
    const { replica, overlay, outbox, acks } = this.#doc
    const untaken = updates.filter((it) => !replica.state?.updates.has(it.id))
    const stale = (await replica.policy.membership?.findStale(untaken, wereRefused)) ?? []
    if (stale.length === 0) return new Set()
    await this.#serial.run(async () => {
      const old = stale.flatMap((it) => overlay.own.updates.get(it.id) ?? [])
      const fresh = await Promise.all(
        old.map((it) => replica.policy.sign({ timestamp: it.timestamp, changes: currentChanges(it) })),
      )
      const ids = old.map((it) => it.id)
      // The acknowledgement that the old ones await covers the new, but one that was refused awaits none.
      if (outbox.refusal) acks.add()
      outbox.retract(ids, true)
      outbox.add(fresh)
      await outbox.save()
    })
    return new Set(stale)
  }

  async #drain(): Promise<void> {
    const { replica, outbox } = this.#doc
    while (this.#waiting.size > 0) {
      let calls: Waiting[][] | undefined
      const fail = (error: unknown): void => {
        for (const waiting of calls?.flat() ?? this.#waiting.values()) waiting.reject(error)
        if (!calls) this.#waiting.clear()
      }
      try {
        await replica.load()
        await outbox.load()
        const batch = this.#takeBatch()
        calls = [...batch.values()]
        if (batch.size === 0) continue
        const updates = await Promise.all([...batch.keys()].map((it) => replica.policy.sign(it)))
        this.#lastId = (updates.at(-1) as Update).id
        // Only a gateway's own writes go straight into the replica.
        if (this.#doc.deps.context.role === 'gateway') await replica.prepare(updates)
        // The next batch is signed while this one is stored.
        this.#storing = this.#commit(updates, calls.flat()).then(() => {
          for (const [at, update] of updates.entries()) for (const it of calls?.[at] ?? []) it.resolve(update)
        }, fail)
      } catch (error) {
        fail(error)
      }
    }
  }

  /** Takes the first calls off the queue, and rejects those that the kind refuses. */
  #takeBatch(): Batch {
    const { deps, replica, overlay } = this.#doc
    const drafts: Draft[] = []
    for (const draft of this.#waiting.keys()) if (drafts.push(draft) === MAX_DRAFTS) break
    const outcomes = this.#kind.batch(overlay.layers, drafts, {
      time: deps.time,
      author: deps.author.signer.publicKey,
      maxEntries: replica.policy.descriptor.maxEntries,
      last: overlay.own.updates.get(this.#lastId) ?? replica.state?.updates.get(this.#lastId),
    })
    const batch: Batch = new Map()
    outcomes.forEach((outcome, at) => {
      const draft = drafts[at] as Draft
      const waiting = this.#waiting.get(draft) as Waiting
      this.#waiting.delete(draft)
      if (outcome instanceof SeedmeshError) waiting.reject(outcome)
      else if (!batch.get(outcome)?.push(waiting)) batch.set(outcome, [waiting])
    })
    return batch
  }

  /** Shows and sends signed updates at once, and resolves when they are stored. */
  async #commit(updates: Update[], calls: readonly Waiting[] = []): Promise<void> {
    const { outbox, acks } = this.#doc
    const { pinning } = calls.findLast((it) => it.pinning.pin) ?? calls[0] ?? outbox
    outbox.want(pinning)
    outbox.add(updates)
    acks.add()
    // The first save fails if the replica is forgotten just then, and the second stores it afresh.
    if (!(await outbox.save()) && !(await outbox.save())) {
      throw new SeedmeshError('STORAGE_FAILED', 'The doc was dropped while it was being written to.')
    }
  }
}

function currentChanges(update: Update): Change[] {
  return update.entries
    .filter((entry) => entry.current)
    .map((entry) => ({ field: entry.field, name: utf8(entry.field), value: valueBytes(entry) }))
}
