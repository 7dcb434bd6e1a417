import type { Cancel, Clock } from '../base/clock.ts'
import type { Log } from '../base/context.ts'
import { Emitter } from '../base/emitter.ts'
import { hasCode, messageOf, SeedmeshError, stopped } from '../base/errors.ts'
import type { Key } from '../base/keys.ts'
import { formatSize } from '../base/sizes.ts'
import { Committer } from './committer.ts'
import type {
  Cache,
  CacheEvents,
  EntryInfo,
  EntryKey,
  Flag,
  Records,
  StagingKey,
  Table,
  Write,
} from './contract.ts'
import { adjustCount, Ledger } from './ledger.ts'
import type { Task } from './queue.ts'
import { ENTRY_OVERHEAD_BYTES, FLAGS, flagsOf, isStaged, PART_OVERHEAD_BYTES, type Row } from './row.ts'
import { type Store, storageFailed } from './store.ts'
import type { Notice } from './transaction.ts'

/** The most recency that a crash can lose. Each chunk served is a use, too many to store one by one. */
const SAVE_RECENCY_MS = 2000
/** Each takes a pass over all rows. */
const MAX_RECOUNTS = 16

export interface CacheInit {
  /** The cache closes it, also if it fails to open. */
  store: Store
  budgetBytes: number
  /** Gives uploads in progress this much space beside the budget. Without it they are charged to the budget. */
  uploadSpaceBytes?: number
  clock: Clock
  log?: Log
  /** Runs once the index is read, before anything is evicted. It may protect keys, and must not write any. */
  onLoaded?(cache: Cache): Promise<void>
}

export class SeedingCache implements Cache {
  readonly budgetBytes: number
  readonly durable: boolean
  readonly hasTabs: boolean
  readonly uploadSpaceBytes: number
  readonly records: Records
  readonly table: Table
  readonly #store: Store
  readonly #clock: Clock
  readonly #log: Log | undefined
  readonly #ledger: Ledger
  readonly #committer: Committer
  readonly #events = new Emitter<CacheEvents>()
  readonly #ownProtections = new Map<EntryKey, number>()
  #phase: 'loading' | 'open' | 'closed' = 'loading'
  #closing: Promise<void> | undefined
  #catchingUp: Promise<void> | undefined
  #cancelSave: Cancel | undefined
  #overBudget = false
  /** Errors from before anybody listened, as at start-up. */
  #earlyErrors: SeedmeshError[] | undefined = []

  constructor({ store, budgetBytes, uploadSpaceBytes, clock, log }: CacheInit) {
    this.#log = log
    this.uploadSpaceBytes = uploadSpaceBytes ?? budgetBytes
    this.budgetBytes = budgetBytes
    this.durable = store.durable
    this.hasTabs = store.share !== undefined
    this.#store = store
    this.#clock = clock
    this.#ledger = new Ledger(budgetBytes, uploadSpaceBytes)
    this.#committer = new Committer({
      store,
      clock,
      ledger: this.#ledger,
      announce: (notices) => this.#announce(notices),
      report: (error) => this.#report(error),
    })
    this.records = {
      get: (name) => this.#guard(() => store.records.get(name)),
      set: (name, value) => this.#guard(() => store.records.set(name, value)),
      getOrSet: (name, fresh) => this.#guard(() => store.records.getOrSet(name, fresh)),
    }
    const table = store.table as Table
    this.table = {
      get: (key) => this.#guard(() => table.get(key)),
      write: (changes) => this.#guard(() => table.write(changes)),
      list: (prefix, page) => this.#guard(() => table.list(prefix, page)),
    }
  }

  async open(onLoaded: CacheInit['onLoaded']): Promise<void> {
    this.#store.share?.({
      clock: this.#clock,
      protectedKeys: () => this.#ownProtections.keys(),
      wake: () => {
        if (this.#phase === 'open') this.#catchingUp = this.#committer.refresh()
      },
    })
    await this.#guard(() => this.#committer.load())
    await this.#guard(() => this.#recountLargest())
    await onLoaded?.(this)
    this.#phase = 'open'
    await this.#committer.refresh()
  }

  get usedBytes(): number {
    return this.#ledger.usedBytes
  }

  get capacityBytes(): number {
    return Math.max(0, this.#ledger.capacityBytes)
  }

  get uploadCapacityBytes(): number {
    const { uploadSpaceBytes, uploadBytes } = this.#ledger
    return uploadSpaceBytes === undefined ? this.capacityBytes : uploadSpaceBytes - uploadBytes
  }

  get followedBytes(): number {
    return this.#ledger.followed.bytes
  }

  on<Name extends keyof CacheEvents>(name: Name, fn: (event: CacheEvents[Name]) => void): Cancel {
    const off = this.#events.on(name, fn)
    if (name === 'error') {
      const early = this.#earlyErrors ?? []
      this.#earlyErrors = undefined
      for (const error of early) queueMicrotask(() => this.#report(error))
    }
    return off
  }

  charge(bytes: number, parts: number): number {
    return ENTRY_OVERHEAD_BYTES + parts * PART_OVERHEAD_BYTES + bytes
  }

  hasCapacity(bytes: number, lastAccessMs: number): boolean {
    const stamp = Math.min(lastAccessMs, this.#clock.now())
    return (
      bytes <= this.capacityBytes && this.#ledger.hasColder(stamp, this.usedBytes + bytes - this.budgetBytes)
    )
  }

  peek(key: Key): EntryInfo | undefined {
    const row = this.#ledger.get(key)
    return row && describe(row)
  }

  *entries(): Iterable<EntryInfo> {
    for (const row of this.#ledger.ordered()) if (!isStaged(row.key)) yield describe(row)
  }

  flagged(...flags: Flag[]): EntryInfo[] {
    const rows = this.#ledger.flagged(flags.length > 0 ? flags : FLAGS)
    return [...rows].filter((row) => !isStaged(row.key)).map(describe)
  }

  flaggedBytes(flag?: Flag): number {
    return this.#ledger.flaggedBytes[flag ?? 'any']
  }

  async parts(key: EntryKey): Promise<ReadonlyMap<string, number>> {
    return (await this.#readSettled(key, undefined, (id) => this.#store.parts(id))) ?? new Map()
  }

  async read(key: EntryKey, part: string): Promise<Uint8Array | undefined> {
    try {
      return await this.#readSettled(key, part, (id) => this.#store.read(id, part))
    } catch (error) {
      // No other peer may have an unacknowledged write, and the fault may pass. For that reason nothing is deleted.
      if (!hasCode(error, 'STORAGE_FAILED') || this.peek(key as Key)?.unacknowledged) throw error
      const reason = messageOf(error.cause ?? error)
      this.#log?.warn({ key, part, reason }, 'could not read a stored part, which will be fetched again')
      return undefined
    }
  }

  touch(key: Key): void {
    if (!this.#ledger.touch(key, this.#clock.now()) || !this.durable || this.#phase !== 'open') return
    this.#committer.ledgerSync.touched.add(key)
    this.#cancelSave ??= this.#clock.after(SAVE_RECENCY_MS, () => {
      this.#cancelSave = undefined
      this.#committer.refresh()
    })
  }

  write(key: EntryKey, write: Write): Promise<boolean> {
    return this.#submit({ key, write })
  }

  promote(staged: StagingKey, key: Key, write: Write): Promise<boolean> {
    return this.#submit({ key, write, staged })
  }

  async remove(key: EntryKey): Promise<void> {
    await this.#submit({ key })
  }

  protect(key: EntryKey): Cancel {
    let held = true
    this.#changeProtection(key, 1)
    return () => {
      if (!held) return
      held = false
      // Writes that were asked for while the key was protected are made under that protection.
      const due = this.#committer.queue.settled(key)
      if (due) due.then(() => this.#changeProtection(key, -1))
      else this.#changeProtection(key, -1)
    }
  }

  follow(key: Key): Cancel {
    let following = true
    this.#ledger.follow(key, 1)
    return () => {
      if (following) this.#ledger.follow(key, -1)
      following = false
    }
  }

  makeRoom(bytes: number): Promise<void> {
    return this.#phase === 'open' ? this.#committer.refresh(bytes) : Promise.resolve()
  }

  async purge(): Promise<void> {
    await this.#guard(async () => {
      await this.#committer.refresh()
      await this.#store.purge?.()
    })
  }

  close(): Promise<void> {
    this.#phase = 'closed'
    this.#cancelSave?.()
    this.#closing ??= this.#committer.finish().then(() => this.#store.close())
    return this.#closing
  }

  /** A row whose size is damaged would otherwise push every colder entry out. */
  async #recountLargest(): Promise<void> {
    for (let left = MAX_RECOUNTS; left > 0; left--) {
      const row = this.#ledger.largest()
      if (!row) return
      const lengths = [...(await this.#store.parts(row.id)).values()]
      const bytes = this.charge(
        lengths.reduce((sum, length) => sum + length, 0),
        lengths.length,
      )
      if (bytes >= row.bytes) return
      this.#ledger.set({ ...row, bytes })
    }
  }

  #submit(task: Task): Promise<boolean> {
    return this.#phase === 'closed' ? Promise.reject(stopped()) : this.#committer.submit(task)
  }

  #changeProtection(key: EntryKey, step: 1 | -1): void {
    const keysBefore = this.#ownProtections.size
    adjustCount(this.#ownProtections, key, step)
    this.#ledger.protect(key, step)
    if (this.#phase !== 'open' || this.#ownProtections.size === keysBefore) return
    if (this.#store.share || this.usedBytes > this.budgetBytes) this.#committer.refresh()
  }

  /** Reads from an entry, after the changes to it that were asked for earlier. */
  #readSettled<T>(
    key: EntryKey,
    part: string | undefined,
    read: (id: number) => Promise<T>,
  ): Promise<T | undefined> {
    return this.#guard(async () => {
      const due = this.#committer.queue.settled(key, part)
      if (due) await due
      // Another tab may just have said that it brought the key in.
      if (this.#catchingUp && !this.#ledger.get(key)) await this.#catchingUp
      for (;;) {
        const id = this.#ledger.get(key)?.id
        if (id === undefined) return undefined
        const found = await read(id)
        if (this.#ledger.get(key)?.id === id) return found
        // A promotion replaced the entry meanwhile, and its parts may not be stored yet.
        await this.#committer.queue.settled(key, part)
      }
    })
  }

  async #guard<T>(work: () => Promise<T>): Promise<T> {
    if (this.#closing) throw stopped()
    try {
      return await work()
    } catch (error) {
      throw this.#closing ? stopped() : storageFailed(error)
    }
  }

  #announce(notices: readonly Notice[]): void {
    for (const notice of notices) {
      const { key } = notice
      if (isStaged(key)) continue
      if (notice.kind === 'drop') this.#events.emit('drop', { key, evicted: notice.evicted })
      else this.#events.emit(notice.kind, { key })
    }
    const { protectedBytes } = this.#ledger
    const wasOver = this.#overBudget
    this.#overBudget = protectedBytes > this.budgetBytes
    if (!this.#overBudget || wasOver) return
    this.#report(
      new SeedmeshError(
        'BUDGET_EXCEEDED',
        `Pins, open docs and unacknowledged writes take ${formatSize(protectedBytes)}, more than the cache budget of ${formatSize(this.budgetBytes)}. They are kept, but nothing else is cached: raise cache.budget, or unpin something.`,
      ),
    )
  }

  #report(error: SeedmeshError): void {
    if (this.#earlyErrors)
      this.#earlyErrors = [...this.#earlyErrors.filter((it) => it.code !== error.code), error]
    else this.#events.emit('error', { error })
  }
}

function describe({ key, bytes, stamp, flags }: Row): EntryInfo {
  return { key: key as Key, bytes, lastAccessMs: Math.floor(stamp), ...flagsOf(flags) }
}
