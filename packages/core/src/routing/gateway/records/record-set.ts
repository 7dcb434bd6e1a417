import type { Clock } from '../../../base/clock.ts'
import { Emitter } from '../../../base/emitter.ts'
import type { RecordRules } from './contract.ts'
import { Deadlines } from './deadlines.ts'

export interface RecordSetEvents<R> {
  /** A register has a new version, or with `removed`, none any more. */
  write: { record: R; removed: boolean; replaced?: R | undefined }
  /** After the `write`s of one merge. */
  merged: readonly R[]
}

/** The newest version of each register that this gateway has. No I/O. */
export class RecordSet<R> {
  readonly events = new Emitter<RecordSetEvents<R>>()
  readonly rules: RecordRules<R>
  readonly #isVoid: (record: R) => boolean
  readonly #records = new Map<string, R>()
  readonly #deadlines: Deadlines

  /** `isVoid` names the records that some other record overrules. They are not taken. */
  constructor(clock: Clock, rules: RecordRules<R>, isVoid: (record: R) => boolean = () => false) {
    this.rules = rules
    this.#isVoid = isVoid
    this.#deadlines = new Deadlines(clock, (id) => this.remove(this.#records.get(id) as R))
  }

  get size(): number {
    return this.#records.size
  }

  all(): R[] {
    return [...this.#records.values()]
  }

  get(id: string): R | undefined {
    return this.#records.get(id)
  }

  /** Takes the records that are newer than ours, and returns those. */
  merge(records: readonly R[]): R[] {
    const taken = records.filter((record) => this.#take(record))
    this.events.emit('merged', taken)
    return taken
  }

  /** Forgets a record, unless a newer version has replaced it. */
  remove(record: R): void {
    const id = this.rules.idOf(record)
    if (this.#records.get(id) !== record) return
    this.#records.delete(id)
    this.#deadlines.set(id, Number.POSITIVE_INFINITY)
    this.events.emit('write', { record, removed: true })
  }

  stop(): void {
    this.#deadlines.stop()
  }

  #take(record: R): boolean {
    const id = this.rules.idOf(record)
    const replaced = this.#records.get(id)
    if ((replaced && !this.rules.isNewer(record, replaced)) || this.#isVoid(record)) return false
    this.#records.set(id, record)
    this.#deadlines.set(id, this.rules.forgetAtMs(record))
    this.events.emit('write', { record, removed: false, replaced })
    return true
  }
}
