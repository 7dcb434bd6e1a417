import { MIB } from '../base/bytes.ts'
import type { Clock } from '../base/clock.ts'
import type { SeedmeshError } from '../base/errors.ts'
import type { Ledger } from './ledger.ts'
import { LedgerSync } from './ledger-sync.ts'
import { type Job, Queue, type Task } from './queue.ts'
import { type Store, storageFailed } from './store.ts'
import type { Notice, Transaction } from './transaction.ts'

export interface CommitterInit {
  store: Store
  ledger: Ledger
  clock: Clock
  /** Called after each transaction, with what came of it. */
  announce(notices: readonly Notice[]): void
  /** Called with a failure that no caller waits for. */
  report(error: SeedmeshError): void
}

/** Runs the store's transactions one after another, each with all the changes that have gathered. */
export class Committer {
  readonly queue = new Queue()
  readonly ledgerSync: LedgerSync
  readonly #init: CommitterInit
  #running: Promise<void> | undefined
  #asked: PromiseWithResolvers<void> | undefined
  #failing = false
  /** What the next round is to evict for. */
  #roomBytes: number | undefined

  constructor(init: CommitterInit) {
    this.#init = init
    this.ledgerSync = new LedgerSync(init.ledger)
  }

  /** Fills the ledger from the store. */
  load(): Promise<void> {
    return this.#init.store.transact(false, async (view) => {
      this.ledgerSync.catchUp(view)
      return { changes: [], removedIds: [], dropped: [], nextId: view.nextId }
    })
  }

  submit(task: Task): Promise<boolean> {
    const result = this.queue.add(task)
    this.#running ??= this.#drain()
    return result
  }

  /** Runs a transaction even if nothing is queued: it catches up, trims and stores recency. Never rejects. */
  refresh(roomBytes?: number): Promise<void> {
    this.#roomBytes = roomBytes ?? this.#roomBytes
    this.#asked ??= Promise.withResolvers()
    this.#running ??= this.#drain()
    return this.#asked.promise
  }

  async finish(): Promise<void> {
    this.refresh()
    await this.#running
  }

  async #drain(): Promise<void> {
    const { store } = this.#init
    // Lets the rest of the caller's turn join this transaction.
    await undefined
    while (this.#asked || !this.queue.isEmpty) {
      if (store.linger) await store.linger(() => this.queue.bulkBytes)
      const asked = this.#asked
      this.#asked = undefined
      const roomBytes = this.#roomBytes
      this.#roomBytes = undefined
      const jobs = this.queue.take()
      if (roomBytes !== undefined) await this.#evictFor(jobs, roomBytes).catch(() => {})
      await this.#run(jobs)
      asked?.resolve()
    }
    this.#running = undefined
  }

  async #run(jobs: Job[]): Promise<void> {
    let results: boolean[]
    try {
      results = await this.#transactOrEvict(jobs)
    } catch (cause) {
      const error = storageFailed(cause)
      // Removing is how space is won back, so it must not fail because of the writes in its batch.
      const removals = jobs.some((job) => job.write) ? jobs.filter((job) => !job.write) : []
      if (removals.length > 0) await this.#run(removals)
      for (const job of jobs) {
        this.queue.finish(job)
        job.result.reject(error)
      }
      if (jobs.length === 0 && !this.#failing) this.#init.report(error)
      this.#failing = true
      return
    }
    this.#failing = false
    jobs.forEach((job, index) => {
      this.queue.finish(job)
      job.result.resolve(results[index] as boolean)
    })
  }

  async #transactOrEvict(jobs: readonly Job[]): Promise<boolean[]> {
    const { store, ledger } = this.#init
    try {
      return await this.#transact(jobs)
    } catch (error) {
      if (!store.isOverQuota?.(error)) throw error
      if (jobs.length > 0 && !jobs.some((job) => job.write)) return this.#transact(jobs, 0)
      const wantedBytes = jobs.reduce((sum, job) => sum + job.bytes, 0)
      if (ledger.usedBytes - ledger.protectedBytes <= wantedBytes) throw error
      await this.#evictFor(jobs, wantedBytes)
      return this.#transact(jobs)
    }
  }

  /**
   * A browser or a disk counts space in its own way, so this frees more than is wanted. The entries being
   * written are spared: evicted now, they would come back with their write's parts alone.
   */
  async #evictFor(jobs: readonly Job[], wantedBytes: number): Promise<void> {
    const { ledger } = this.#init
    for (const { key, staged } of jobs) ledger.protect(staged ?? key, 1)
    try {
      await this.#transact([], 2 * wantedBytes + MIB)
    } finally {
      for (const { key, staged } of jobs) ledger.protect(staged ?? key, -1)
    }
  }

  /** With `freeBytes` it evicts that much more, and stores no recency, for which there may be no space. */
  async #transact(tasks: readonly Task[], freeBytes?: number): Promise<boolean[]> {
    const { store, ledger, clock, announce } = this.#init
    const { ledgerSync } = this
    const foreign: Notice[] = []
    let transaction: Transaction | undefined
    let results: boolean[] = []
    const undo = (): void => {
      if (transaction) ledgerSync.rollBack(transaction)
      transaction = undefined
    }
    const sync = tasks.some((task) => task.write?.sync || task.staged)
    try {
      await store.transact(sync, async (view) => {
        undo()
        ledgerSync.catchUp(view, foreign)
        const refs = ledgerSync.replacedParts(tasks)
        const found = refs.length > 0 ? await view.lengths(refs) : []
        const lengths = new Map(refs.map(([id, part], index) => [`${id}/${part}`, found[index]]))

        const begun = ledgerSync.begin(clock.now(), view.nextId, (id, part) => lengths.get(`${id}/${part}`))
        transaction = begun
        if (freeBytes) begun.trim(ledger.usedBytes - freeBytes)
        ledgerSync.noteEvictions(begun, 0)
        results = tasks.map((task) => ledgerSync.apply(begun, task))
        if (freeBytes === undefined) ledgerSync.saveRecency(begun)
        return begun.commit()
      })
    } catch (error) {
      undo()
      announce(foreign)
      throw error
    }
    announce(foreign.concat(transaction?.notices ?? []))
    return results
  }
}
