import { onAbort } from '../../base/async/abort.ts'
import { SerialQueue } from '../../base/async/serial-queue.ts'
import { equalBytes, utf8 } from '../../base/bytes.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { formatSize } from '../../base/sizes.ts'
import { docTooLarge } from '../errors.ts'
import { type Draft, sizeOf } from '../model/batch.ts'
import { MAX_UPDATE_BYTES } from '../model/limits.ts'
import type { MergeRule } from '../model/merge-rule.ts'
import { newestFirst, type UnsignedUpdate, type Update, valueBytes } from '../model/update.ts'
import type { Change } from '../model/value-codec.ts'
import type { SyncedDoc } from '../sync/synced-doc.ts'
import type { AckTracker } from './ack-tracker.ts'
import type { Kind } from './kinds.ts'

type Waiting = Draft & PromiseWithResolvers<Update>

/** The calls that wait for each update. */
type Batch = Map<UnsignedUpdate, Waiting[]>

/**
 * Signs, merges and stores this peer's writes to one doc or log, in the order in which they were made. Calls
 * that are waiting share one disk write. Their kind dates them, and the write policy signs them.
 */
export class WriteBatcher {
  readonly #doc: SyncedDoc
  readonly #acks: AckTracker
  readonly #kind: Kind
  readonly #serial = new SerialQueue()
  readonly #waiting = new Set<Waiting>()
  #lastId = ''

  constructor(doc: SyncedDoc, acks: AckTracker, kind: Kind) {
    this.#kind = kind
    this.#doc = doc
    this.#acks = acks
  }

  /** Resolves to the update that carries the draft, when that is stored. Once it is being signed, `signal` no longer stops it. */
  write(draft: Draft, signal?: AbortSignal): Promise<Update> {
    if (sizeOf(draft.changes) > MAX_UPDATE_BYTES) {
      const limit = formatSize(MAX_UPDATE_BYTES)
      throw new SeedmeshError('TOO_LARGE', `One update may have ${limit} of names and values. Split it.`)
    }
    const waiting = { ...draft, ...Promise.withResolvers<Update>() }
    if (this.#waiting.add(waiting).size === 1) void this.#serial.run(() => this.#drain())
    onAbort(signal, (reason) => {
      if (this.#waiting.delete(waiting)) waiting.reject(reason)
    })
    return waiting.promise
  }

  /** Resolves when the writes made so far are stored, or have failed. */
  async idle(): Promise<void> {
    await this.#serial.settled()
    await this.#doc.replica.settled()
  }

  /**
   * Signs afresh the writes that were made under a clock so far ahead that the gateway defers them.
   * If other authors' are as far ahead, it is the gateway's clock that is wrong, and nothing changes.
   */
  async restamp(): Promise<void> {
    const { replica, deps } = this.#doc
    const { state } = replica
    if (!this.#acks.pending || !state || state.timestamp <= deps.time.maxAcceptedTimestamp()) return
    const { policy } = replica
    // An encrypted doc's writes wait until the app opens it, and so brings the secret.
    if (!policy.canSign) return
    await this.#serial.run(async () => {
      const horizon = deps.time.maxAcceptedTimestamp()
      const ahead = [...state.updates.values()].filter((it) => it.timestamp > horizon)
      const allOurs = ahead.every((it) => equalBytes(it.author, deps.author.signer.publicKey))
      if (ahead.length === 0 || !allOurs) return
      const first = deps.time.next(state)
      const oldestFirst = ahead.sort(newestFirst).reverse()
      const fresh = await Promise.all(
        oldestFirst.map((it, at) => policy.sign({ timestamp: first + at, changes: currentChanges(it) })),
      )
      await replica.prepare(fresh)
      for (const update of ahead) state.retract(update)
      replica.rewrite()
      await this.#commit(state, fresh)
    })
  }

  async #drain(): Promise<void> {
    const { replica } = this.#doc
    while (this.#waiting.size > 0) {
      let calls: Waiting[][] | undefined
      const fail = (error: unknown): void => {
        for (const waiting of calls?.flat() ?? this.#waiting) {
          this.#waiting.delete(waiting)
          waiting.reject(error)
        }
      }
      try {
        const state = await replica.load()
        const batch = this.#takeBatch(state)
        calls = [...batch.values()]
        if (batch.size === 0) continue
        const updates = await Promise.all([...batch.keys()].map((it) => replica.policy.sign(it)))
        this.#lastId = (updates.at(-1) as Update).id
        await replica.prepare(updates)
        // The next batch is signed while this one is stored.
        this.#commit(state, updates).then(() => {
          for (const [at, update] of updates.entries()) for (const it of calls?.[at] ?? []) it.resolve(update)
        }, fail)
      } catch (error) {
        fail(error)
      }
    }
  }

  /** Takes the first calls off the queue, and rejects those that the kind refuses. */
  #takeBatch(state: MergeRule): Batch {
    const { deps, replica } = this.#doc
    const outcomes = this.#kind.batch(state, this.#waiting, {
      time: deps.time,
      author: deps.author.signer.publicKey,
      maxEntries: replica.policy.descriptor.maxEntries,
      last: state.updates.get(this.#lastId),
    })
    const batch: Batch = new Map()
    let at = 0
    for (const waiting of this.#waiting) {
      const outcome = outcomes[at++]
      if (!outcome) break
      this.#waiting.delete(waiting)
      if (outcome instanceof SeedmeshError) waiting.reject(outcome)
      else if (batch.has(outcome)) batch.get(outcome)?.push(waiting)
      else batch.set(outcome, [waiting])
    }
    return batch
  }

  /** Merges signed updates at once, and resolves when they are stored. */
  async #commit(state: MergeRule, updates: Update[]): Promise<void> {
    const { replica } = this.#doc
    this.#acks.add()
    // Other peers' writes may have used up the capacity while this one was being signed.
    if (replica.merge(state, updates).limitExceeded) throw docTooLarge('This update')
    // The first save fails if the replica is forgotten just then, and the second stores it afresh.
    if (!(await replica.save()) && !(await replica.save())) {
      throw new SeedmeshError('STORAGE_FAILED', 'The doc was dropped while it was being written to.')
    }
  }
}

function currentChanges(update: Update): Change[] {
  return update.entries
    .filter((entry) => entry.current)
    .map((entry) => ({ field: entry.field, name: utf8(entry.field), value: valueBytes(entry) }))
}
