import { abortable } from '../../base/async/abort.ts'
import { type Call, WAIT_OPTIONS, type WaitOptions } from '../../base/async/calls.ts'
import { SerialQueue } from '../../base/async/serial-queue.ts'
import { equalBytes } from '../../base/bytes.ts'
import type { Cancel } from '../../base/clock.ts'
import { invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { checkOptions } from '../../base/option-names.ts'
import type { DocValue } from '../api.ts'
import type { CompactOptions, Log, LogChange, LogEntry, LogEvents } from '../log-api.ts'
import type { Draft } from '../model/batch.ts'
import { valueContext } from '../model/cipher.ts'
import { recordsBetween, visibleBefore, visibleRecord } from '../model/layers.ts'
import { MAX_SNAPSHOT_BYTES, MAX_VALUE_BYTES } from '../model/limits.ts'
import type { LogList } from '../model/log-list.ts'
import {
  entryChanges,
  firstIdAt,
  hasGaps,
  type LogRecord,
  readRecord,
  timestampOf,
  tombstoneChanges,
} from '../model/log-record.ts'
import { MAX_LEAD_MS } from '../model/update.ts'
import { type Change, encodeValue, valueTooLarge } from '../model/value-codec.ts'
import { END_OF_TIME, initialWindow } from '../model/window.ts'
import type { Overlay } from '../outbox/overlay.ts'
import type { StandardSchema } from '../schema-api.ts'
import { Handle, type Opened, refuseOptions } from './handle.ts'
import { awaitInitialSync } from './initial-sync.ts'
import { nextLabel } from './log-labels.ts'
import { AFTER_ALL, LogView } from './log-view.ts'
import { describe, mismatch, validate } from './schema.ts'
import { share } from './share.ts'

/** What a log that is opened with `last: 0` holds at least, of the entries that come later. */
const RECENT_ENTRIES = 1000

/** One opening of a log. It shows the entries from some id on, and keeps that window in step. */
export class LogHandle extends Handle<LogEvents> implements Log {
  readonly #overlay: Overlay<LogList>
  readonly #view: LogView
  readonly #schema: StandardSchema | undefined
  /** Moves of the window, one at a time. */
  readonly #moves = new SerialQueue()
  /** How many entries the app asked for, until a gateway has said where those begin. */
  #last: number | undefined
  /** The entries that it opened with meanwhile. */
  #openedWith: readonly LogEntry[] | undefined
  /** Whether it lets go of older entries: the app has asked for none, so it only appends or listens. */
  #trims: boolean

  constructor(opened: Opened<LogList>) {
    super(opened, ['settled'])
    this.#overlay = opened.doc.overlay
    this.#schema = opened.schema as StandardSchema | undefined
    this.#view = new LogView(
      this.#overlay,
      this.policy.cipher,
      () => this.reportUnreadable(),
      (it) => this.#admit(it),
    )
    this.#last = opened.last
    this.#trims = opened.last === 0
    this.cancels.push(
      opened.doc.events.on('settled', (ids) => {
        const settled = this.#view.settle(ids)
        if (settled.length > 0) this.events.emit('settled', settled)
      }),
    )
  }

  /** Reads the window from the store. Without a gateway it has what is stored, and is placed again later. */
  async start(): Promise<Log> {
    await this.#place()
    const { upstream, replica } = this.doc
    const isShownWhole = this.#view.from === '' && upstream.cached && !replica.descriptor?.maxEntries
    if (isShownWhole && hasGaps(recordsBetween(this.#overlay.layers, '', AFTER_ALL))) {
      const why =
        'Some entries that were appended to this log are missing. It has no pin, so a gateway may have evicted them.'
      this.reportSoon(new SeedmeshError('NOT_FOUND', why))
    }
    if (this.#last !== undefined) {
      this.#openedWith = this.entries
      const off = this.events.on('live', (live) => {
        if (!live) return
        off()
        this.#moves.run(() => this.#placeAgain()).catch((error) => this.reportSoon(error))
      })
    }
    return this.face<Log>(['entries', 'subscribe', 'append', 'loadOlder', 'remove', 'compact', 'discard'])
  }

  get entries(): readonly LogEntry[] {
    return this.#view.entries
  }

  subscribe(
    fn: (entries: readonly LogEntry[], added: readonly LogEntry[]) => void,
    options?: unknown,
  ): Cancel {
    refuseOptions(options, 'subscribe')
    const call = this.guarded(fn)
    const offChange = this.events.on('change', ({ added }) => call(this.entries, added))
    const offSettled = this.events.on('settled', () => call(this.entries, []))
    call(this.entries, this.entries)
    return () => {
      offChange()
      offSettled()
    }
  }

  async append(value: DocValue, options?: WaitOptions): Promise<string> {
    return this.#submit('append', options, { changes: this.#encode(value) })
  }

  async compact(value: DocValue, given?: CompactOptions): Promise<string> {
    const { keep = [], ...options } = checkOptions(given, ['keep', ...WAIT_OPTIONS], 'compact')
    if (!Array.isArray(keep)) throw invalidArgument('keep must be a list of ids.')
    if (!this.policy.descriptor.compactable) {
      throw invalidArgument('This log cannot be compacted. Create or name one with compactable: true.')
    }
    const kept = new Set(keep)
    const replaced = this.#view.records().filter((it) => !kept.has(it.id))
    const after = replaced.at(-1)?.update.timestamp
    return this.#submit('compact', options, { changes: this.#encode(value, replaced), after })
  }

  async remove(id: string, options?: WaitOptions): Promise<void> {
    this.checkWritable()
    checkOptions(options, WAIT_OPTIONS, 'remove')
    if (typeof id !== 'string') throw invalidArgument('remove() takes the id of an entry.')
    const { layers } = this.#overlay
    const record = layers.map((it) => it.get(id)).find((it) => it)
    if (!record) {
      throw new SeedmeshError('NOT_FOUND', 'No loaded entry has this id. If it is older, call loadOlder().')
    }
    const { author, timestamp } = record.update
    if (!equalBytes(author, this.doc.deps.author.signer.publicKey)) {
      throw new SeedmeshError('FORBIDDEN', 'Only its author can remove an entry.')
    }
    if (visibleRecord(layers, id))
      await this.#submit('remove', options, { changes: tombstoneChanges(record), timestamp })
  }

  async discard(options?: WaitOptions): Promise<LogEntry[]> {
    return this.discardAs(options, (update) => this.#view.decode(readRecord(this.doc.deps.hash, update)))
  }

  async loadOlder(count: number, given?: WaitOptions): Promise<number> {
    this.checkOpen()
    checkCount(count, "loadOlder's count")
    const options = checkOptions(given, WAIT_OPTIONS, 'loadOlder')
    return this.doc.deps.context.calls.run('loadOlder', options, async (call) => {
      // Waiting for an earlier call is no stall.
      const resume = call.pause()
      const load = async (): Promise<number> => {
        resume()
        // Zero means that there are no more, so it goes on past entries that are all hidden.
        for (;;) {
          const from = this.#view.heldFrom
          const added = await this.#loadOlder(count, call, options.timeoutMs)
          if (added > 0 || this.#view.heldFrom === '' || this.#view.heldFrom >= from) return added
        }
      }
      return abortable(this.#moves.run(load), call.signal)
    })
  }

  protected onChange(ids: ReadonlySet<string>): void {
    const change = this.#view.refresh(ids)
    if (this.#trims && this.#view.trim(RECENT_ENTRIES)) this.holdSince(timestampOf(this.#view.heldFrom))
    this.#emit(change)
    // A window that was placed under a clock far ahead would hide all that is written once it is set right.
    const now = this.doc.deps.time.nowTimestamp()
    if (this.#view.from !== AFTER_ALL && timestampOf(this.#view.from) > now + MAX_LEAD_MS * 1000) {
      this.#moveTo(firstIdAt(now - MAX_LEAD_MS * 1000))
    }
  }

  /**
   * Has the view begin at the newest `#last` entries. `stored` is what it showed before a gateway was
   * reached. Those entries stay unless the log has moved on so far that there would be a gap after them.
   */
  async #place(stored?: readonly LogEntry[]): Promise<void> {
    const { upstream, replica } = this.doc
    const last = this.#last
    const { live, since } = upstream
    let from = last === undefined ? '' : await this.#startOf(AFTER_ALL, last)
    if (stored) {
      const kept = this.entries.filter(({ id }) => timestampOf(id) >= since)
      const first = kept.some(({ id }) => id === stored.at(-1)?.id) ? stored[0] : undefined
      const own = kept.find(
        ({ id, author }) => author === this.doc.deps.author.id && id > (stored.at(-1)?.id ?? ''),
      )
      for (const entry of [first, own]) if (entry && entry.id < from) from = entry.id
    }
    await replica.updates({ since: timestampOf(from), until: END_OF_TIME })
    if (live) this.#last = undefined
    this.#moveTo(from)
  }

  /** Once, when a gateway has first been heard. Resolves to whether that was now. */
  async #placeAgain(): Promise<boolean> {
    const stored = this.#openedWith
    this.#openedWith = undefined
    if (stored) await this.#place(stored)
    return stored !== undefined
  }

  async #loadOlder(count: number, call: Call, timeoutMs: number | undefined): Promise<number> {
    const { doc } = this
    const from = this.#view.heldFrom
    if (count === 0 || (from === '' && this.#last === undefined)) return 0
    this.#trims = false
    if (from !== this.#view.from) this.holdSince(0)
    const release = this.retainWindow({ since: timestampOf(from) || END_OF_TIME, last: count })
    try {
      await awaitInitialSync(doc, call, 'stored', timeoutMs)
      // That comes first, or it would move the window back over what is loaded here.
      if (doc.upstream.live && (await this.#placeAgain()))
        return await this.#loadOlder(count, call, timeoutMs)
      await doc.outbox.pageIn()
      const start = await this.#startOf(from, count)
      await doc.replica.updates({ since: timestampOf(start), until: END_OF_TIME })
      call.signal.throwIfAborted()
      this.checkOpen()
      if (doc.upstream.live && doc.upstream.since <= timestampOf(start)) return this.#moveTo(start)
      // What is stored here is better than nothing, but must not pass for the start of the log.
      const oldest = visibleBefore(this.#overlay.layers, from, count).at(-1)
      if (oldest) return this.#moveTo(oldest.id)
      throw (
        doc.upstream.error ?? new SeedmeshError('OFFLINE', 'Older entries need a gateway, and none answers.')
      )
    } finally {
      release()
    }
  }

  /** The id from which on there are `count` visible entries before `before`, or else the empty id. */
  async #startOf(before: string, count: number): Promise<string> {
    const since = await this.doc.replica.locate({ since: timestampOf(before), last: Math.max(1, count) })
    const found = visibleBefore(this.#overlay.layers, before, Math.max(1, count))
    const oldest = found.at(-1)?.id ?? ''
    const now = this.doc.deps.time.nowTimestamp()
    if (found.length < count || !oldest) return ''
    if (timestampOf(oldest) > now + MAX_LEAD_MS * 1000) return firstIdAt(since)
    return count === 0 ? `${oldest}~` : oldest
  }

  /** Returns how many entries that added. */
  #moveTo(from: string): number {
    if (this.closed) return 0
    const window =
      this.#last === undefined ? { since: timestampOf(from), last: 0 } : initialWindow(this.#last)
    this.follow(this.follows ? window : undefined)
    const change = this.#view.moveTo(from)
    this.#emit(change)
    return change.added.length
  }

  #emit(change: LogChange): void {
    if (change.added.length + change.removed.length > 0) this.emitChange(change)
  }

  #admit(stored: DocValue): { value: DocValue } | undefined {
    if (!this.#schema) return { value: stored }
    const { value, issues } = validate(this.#schema, stored)
    if (!issues) return { value: share(stored, value) as DocValue }
    this.reportMismatch(mismatch('An entry is left out, as it', describe(issues)))
    return undefined
  }

  #encode(value: DocValue, replaced?: readonly LogRecord[]): Change[] {
    const { key, deps } = this.doc
    this.checkWritable()
    const maxBytes = replaced ? MAX_SNAPSHOT_BYTES : MAX_VALUE_BYTES
    const plain = encodeValue(value, maxBytes)
    const issues = this.#schema && validate(this.#schema, value).issues
    if (issues) throw mismatch('The value', describe(issues))
    const label = nextLabel(deps, key)
    const stored =
      this.policy.cipher?.seal('value', valueContext(label, deps.author.signer.publicKey), plain) ?? plain
    if (stored.length > maxBytes) throw valueTooLarge(maxBytes)
    return entryChanges(label, stored, replaced)
  }

  /** Resolves to the entry's id when it is stored. */
  async #submit(name: string, options: WaitOptions | undefined, draft: Draft): Promise<string> {
    const update = await this.write(name, options, draft)
    return (readRecord(this.doc.deps.hash, update) as LogRecord).id
  }
}

/** A count travels as 32 bits. */
export function checkCount(count: unknown, name: string): void {
  if (typeof count === 'number' && count === count >>> 0) return
  throw invalidArgument(`${name} must be a whole number, from 0 to ${2 ** 32 - 1}.`)
}
