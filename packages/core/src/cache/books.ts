import type { EntryKey } from './contract.ts'
import { Draft, type Notice, type StoredLength } from './draft.ts'
import type { Ledger } from './ledger.ts'
import type { Task } from './queue.ts'
import { isStaged, type Row } from './row.ts'
import type { News, PartRef, View } from './store.ts'

/** Keeps the ledger equal to the store, through other tabs' changes and failed transactions. No I/O. */
export class Books {
  /** Keys used since their row was last stored. */
  readonly touched = new Set<EntryKey>()
  readonly #ledger: Ledger
  #foreignHolds: ReadonlySet<EntryKey> = new Set()
  /** Uploads of another tab or an earlier run. They go when nobody holds them. */
  readonly #foreignUploads = new Set<EntryKey>()
  /** Our uploads that were dropped under us. They take no more, or they would end up with a gap. */
  readonly #lostUploads = new Set<EntryKey>()
  /** Entries whose key a damaged store gave twice. */
  #strayIds: number[] = []

  constructor(ledger: Ledger) {
    this.#ledger = ledger
  }

  /** Takes in what others did. `notices` is left out at start-up, when nobody listens yet. */
  catchUp({ news, foreignHolds }: View, notices?: Notice[]): void {
    for (const it of news) this.#learn(it, notices)
    if (!foreignHolds) return
    for (const key of foreignHolds) if (!this.#foreignHolds.has(key)) this.#ledger.hold(key, 1)
    for (const key of this.#foreignHolds) if (!foreignHolds.has(key)) this.#ledger.hold(key, -1)
    this.#foreignHolds = foreignHolds
  }

  /** The stored parts that `tasks` may replace, whose lengths their charges depend on. */
  partsAtStake(tasks: readonly Task[]): PartRef[] {
    const refs: PartRef[] = []
    const promoted = new Map<EntryKey, EntryKey[]>()
    for (const { key, write, staged } of tasks) {
      if (staged) promoted.set(key, [...(promoted.get(key) ?? []), staged])
      for (const source of [key, ...(promoted.get(key) ?? [])]) {
        const id = this.#ledger.get(source)?.id
        if (id === undefined) continue
        for (const part of write?.delete ?? []) refs.push([id, part])
        for (const [part] of write?.put ?? []) refs.push([id, part])
      }
    }
    return refs
  }

  /** Starts a transaction by clearing away what nobody will come back for. */
  begin(nowMs: number, nextId: number, storedLength: StoredLength): Draft {
    const draft = new Draft(this.#ledger, nowMs, nextId, storedLength)
    for (const id of this.#strayIds.splice(0)) draft.discard(id)
    for (const key of this.#foreignUploads) {
      if (!this.#ledger.get(key)) this.#foreignUploads.delete(key)
      else if (!this.#foreignHolds.has(key)) draft.drop(key, false)
    }
    draft.trim()
    return draft
  }

  apply(draft: Draft, { key, write, staged }: Task): boolean {
    if (!write) {
      this.#lostUploads.delete(key)
      draft.drop(key, false)
      return true
    }
    const seen = draft.notices.length
    const taken = !this.#lostUploads.has(staged ?? key) && draft.write(key, write, staged)
    this.noteEvictions(draft, seen)
    return taken
  }

  /** Remembers the uploads that a draft evicted, from its notice number `from` on. */
  noteEvictions(draft: Draft, from: number): void {
    for (const notice of draft.notices.slice(from)) {
      if (notice.kind === 'drop' && notice.evicted) this.#lose(notice.key)
    }
  }

  saveRecency(draft: Draft): void {
    if (this.touched.size === 0) return
    for (const key of this.touched) draft.save(key)
    this.touched.clear()
  }

  /** Undoes a draft that the store did not take. */
  rollBack(draft: Draft): void {
    for (const [key, row] of draft.before) {
      if (row) this.#adopt(row)
      else this.#ledger.delete(key)
    }
    for (const key of draft.saved) this.touched.add(key)
  }

  #learn({ dropped, rows, complete }: News, notices: Notice[] | undefined): void {
    const ledger = this.#ledger
    const drop = (key: EntryKey, evicted: boolean): void => {
      if (!ledger.get(key)) return
      ledger.delete(key)
      this.#lose(key)
      notices?.push({ kind: 'drop', key, evicted })
    }
    for (const { key, evicted } of dropped) drop(key, evicted)
    if (complete && notices) {
      const kept = new Set(rows.map((row) => row.key))
      for (const key of ledger.keys()) if (!kept.has(key)) drop(key, true)
    }
    // In order of use, each row joins the end of the list.
    for (const row of [...rows].sort((a, b) => a.stamp - b.stamp)) {
      const { key } = row
      const old = ledger.get(key)
      if (!old) {
        if (isStaged(key)) this.#foreignUploads.add(key)
        notices?.push({ kind: 'add', key })
      } else if (!notices) this.#strayIds.push(old.id)
      else if (old.id !== row.id || old.revision !== row.revision)
        notices.push({ kind: 'foreign-write', key })
      this.#adopt(row)
    }
  }

  #lose(key: EntryKey): void {
    if (isStaged(key) && !this.#foreignUploads.has(key)) this.#lostUploads.add(key)
  }

  /** Takes a row as the store has it, but for a later use that the store has yet to hear of. */
  #adopt(row: Row): void {
    const usedAt = this.touched.has(row.key) ? (this.#ledger.get(row.key)?.stamp ?? 0) : 0
    this.#ledger.set(usedAt > row.stamp ? { ...row, stamp: usedAt } : row)
  }
}
