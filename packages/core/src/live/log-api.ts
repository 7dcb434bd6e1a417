import type { WaitOptions } from '../base/async/calls.ts'
import type { CreateDocOptions, DocName, DocValue, OpenDocOptions, Shared, SharedEvents } from './api.ts'

/** A log's founding parameters beside its writers. They are fixed for its life, and part of its key. */
export interface LogParameters {
  /** Every holder drops all but the newest so many entries. Removed ones count. By default, none is dropped. */
  maxEntries?: number
  /**
   * Lets every writer call `compact`, and so replace other authors' entries.
   * @default false
   */
  compactable?: boolean
}

/** Names a log. The same name, writers, parameters and password give the same log everywhere. */
export interface LogName extends DocName, LogParameters {}

/** The options of `createLog`. */
export interface CreateLogOptions extends CreateDocOptions, LogParameters {}

/** The options of `openLog`. */
export interface OpenLogOptions extends Omit<OpenDocOptions, 'wait'> {
  /**
   * Opens only the newest so many entries, and follows from there. By default, all. With 0, for a program that only
   * appends or listens, `entries` keeps no more than the newest one or two thousand, until `loadOlder` is called.
   */
  last?: number
  /**
   * `'local'` is as for a doc.
   * `'none'` opens with what is stored, even if that is nothing, and catches up afterwards. A refusal then comes as
   * the `error` event. Only a key of which nothing is stored still waits for the network.
   */
  wait?: 'local' | 'none'
}

/** The options of `log.compact`. */
export interface CompactOptions extends WaitOptions {
  /** The ids of loaded entries that stay, such as those that came while the snapshot was being made. */
  keep?: readonly string[]
}

/** One entry of a log. It is frozen, at every depth; do not change its byte arrays. */
export interface LogEntry<Value = DocValue> {
  /** The same at every peer. Ids sort, as text, in the log's order. */
  readonly id: string
  /** Verified. */
  readonly author: string
  /** Milliseconds since the Unix epoch, by the author's clock, and later than the entries that it had seen. */
  readonly time: number
  readonly value: Value
  /** True until it is acknowledged; for another peer's entry, until a gateway has taken it. */
  readonly pending: boolean
}

/** How `log.entries` has changed. */
export interface LogChange<Value = DocValue> {
  /** Oldest first. They need not be at the end: an entry may come late, or from `loadOlder`. */
  readonly added: readonly LogEntry<Value>[]
  /** The ids of those that were removed, dropped or compacted. */
  readonly removed: readonly string[]
}

/** What the listeners of `log.on` are given. */
export interface LogEvents<Value = DocValue> extends SharedEvents {
  /** No snapshot of the entries is built. */
  change: LogChange<Value>
  /** The loaded entries whose `pending` has just become false. They have new objects in `entries`. */
  settled: readonly LogEntry<Value>[]
}

/**
 * An open log: a list that grows, in one order at every peer. Nobody can change another author's entry.
 * `Value` is what is read and `Input` what is appended. Only a `schema` checks what others append.
 */
export interface Log<Value = DocValue, Input = Value> extends Shared<LogEvents<Value>> {
  /** What is loaded, oldest first. A frozen snapshot, whose identity changes only when its content does. */
  readonly entries: readonly LogEntry<Value>[]
  /** Calls `fn` at once, with every entry as added, and after each change. Returns a function that ends it. */
  subscribe(fn: (entries: readonly LogEntry<Value>[], added: readonly LogEntry<Value>[]) => void): () => void
  /** Resolves to the entry's id when it is stored here. It is sent as soon as it can be: `flush()` waits for that. */
  append(value: Input, options?: WaitOptions): Promise<string>
  /** Fetches up to `count` more entries, and resolves to how many came. Zero means that there are no more. */
  loadOlder(count: number, options?: WaitOptions): Promise<number>
  /** Drops this peer's refused entries, so that what they replaced shows. Resolves to them, oldest first. */
  discard(options?: WaitOptions): Promise<LogEntry<Value>[]>
  /** Removes one of this author's own loaded entries, at every holder. */
  remove(id: string, options?: WaitOptions): Promise<void>
  /**
   * In a `compactable` log: appends an entry that replaces all that is in `entries` at the call, and resolves
   * to its id. What this peer has not seen stays.
   */
  compact(value: Input, options?: CompactOptions): Promise<string>
}
