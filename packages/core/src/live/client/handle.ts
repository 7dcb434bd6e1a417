import { abortable, sleep } from '../../base/async/abort.ts'
import { WAIT_OPTIONS, type WaitOptions } from '../../base/async/calls.ts'
import { callSafely } from '../../base/callbacks.ts'
import type { Cancel } from '../../base/clock.ts'
import { Emitter } from '../../base/emitter.ts'
import { hasCode, invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { appKindOf } from '../../base/keys.ts'
import { checkName, checkOptions } from '../../base/option-names.ts'
import type { DocValue, Presence, SaveStatus, Shared, SharedEvents } from '../api.ts'
import { readOnlyError } from '../errors.ts'
import type { Draft } from '../model/batch.ts'
import type { MergeRule } from '../model/merge-rule.ts'
import type { Update } from '../model/update.ts'
import { isPlain } from '../model/value-codec.ts'
import type { SyncWindow } from '../model/window.ts'
import type { WritePolicy } from '../model/write-policy.ts'
import type { Pinning } from '../outbox/index.ts'
import type { Rooms } from '../presence/index.ts'
import type { ActiveDoc } from '../runtime/active-doc.ts'
import type { StandardSchema } from '../schema-api.ts'
import { CachePriority } from '../sync/protocol.ts'
import { Participant } from './participant.ts'
import type { DocSchema } from './schema.ts'

const MEMBERS = [
  'key',
  'live',
  'found',
  'status',
  'canWrite',
  'presence',
  'broadcast',
  'on',
  'flush',
  'close',
]
const EVENTS = ['change', 'live', 'status', 'error', 'presence', 'message']

/** What a handle is made from, once its doc has opened. */
export interface Opened<State extends MergeRule = MergeRule> {
  doc: ActiveDoc<State>
  rooms: Rooms
  /** As the app knows it, with its secret. */
  key: string
  follows: boolean
  /** The part of a log that the app asked for, as a count and as a window. */
  last: number | undefined
  window: SyncWindow
  pinning: Pinning
  /** Whether this call has created it. */
  isNew: boolean
  /** Whether the call has waited for the network. */
  waits: boolean
  schema: DocSchema | StandardSchema | undefined
}

/**
 * One opening of a doc or a log by the app: all that the two have in common. Several handles share an active
 * doc, and each is closed by itself.
 */
export abstract class Handle<Events extends SharedEvents & { change: unknown }> implements Shared<Events> {
  readonly key: string
  readonly presence: Presence
  protected readonly doc: ActiveDoc
  protected readonly policy: WritePolicy
  protected readonly events = new Emitter<Events>()
  protected readonly follows: boolean
  readonly #opened: Opened
  readonly #eventNames: readonly string[]
  readonly #participant: Participant
  protected readonly cancels: Cancel[]
  #found: boolean | undefined
  #wasLive: boolean
  #status: SaveStatus
  #release: Cancel
  #unfollow: Cancel | undefined
  #closing: Promise<void> | undefined
  protected closed = false
  #reportedUnreadable = false
  #cancelMismatch: Cancel | undefined

  constructor(opened: Opened, ownEvents: readonly string[] = []) {
    this.#eventNames = [...EVENTS, ...ownEvents]
    const { doc, rooms } = opened
    this.key = opened.key
    this.doc = doc
    this.policy = doc.replica.policy
    this.follows = opened.follows
    this.#opened = opened
    this.#release = doc.retain({ open: true })
    this.follow(opened.window)
    // A created doc exists for all but its creator, though nothing is written to it. A name says nothing.
    if (!this.policy.descriptor.named) this.#found = !opened.isNew
    else if (doc.upstream.live) this.#found = false
    this.#wasLive = this.live
    this.#status = this.status
    const participant = new Participant(doc, rooms, this.events)
    this.#participant = participant
    const joined = (): Participant => this.#joined()
    this.presence = {
      set: (value, options?: unknown) => {
        refuseOptions(options, 'presence.set')
        this.#sending().set(value)
      },
      get others() {
        return joined().others
      },
    }
    this.cancels = [
      doc.events.on('change', (fields) => this.onChange(fields)),
      doc.events.on('upstream-change', () => this.#onUpstreamChange()),
      doc.events.on('renewed', () => this.#onUpstreamChange()),
      doc.events.on('saving', () => this.#onStatus()),
      doc.events.on('error', (it) => this.#onError(it)),
    ]
    if (doc.upstream.error) this.reportSoon(doc.upstream.error)
    if (!opened.waits) this.#reportRefusal()
  }

  get live(): boolean {
    return this.follows && !this.#closing && this.doc.upstream.live
  }

  get found(): boolean | undefined {
    if (!this.closed && this.doc.overlay.layers.some((it) => it.updates.size > 0)) this.#found = true
    return this.#found
  }

  get status(): SaveStatus {
    return this.doc.acks.status
  }

  get canWrite(): boolean {
    const { deps, readOnly } = this.doc
    return !readOnly && this.policy.mayWrite(deps.author.signer.publicKey)
  }

  on: Shared<Events>['on'] = (event, fn, options?: unknown) => {
    refuseOptions(options, 'on')
    checkName(event, this.#eventNames, `event of a ${appKindOf(this.doc.key)}`)
    const off = this.events.on(event, this.guarded(fn))
    if (event === 'presence' || event === 'message') this.#joined()
    return off
  }

  broadcast(value: DocValue, options?: unknown): void {
    refuseOptions(options, 'broadcast')
    this.#sending().broadcast(value)
  }

  async flush(options?: WaitOptions): Promise<void> {
    const { doc } = this
    await doc.deps.context.calls.run('flush', checkOptions(options, WAIT_OPTIONS, 'flush'), async (call) => {
      await abortable(doc.batcher.idle(), call.signal)
      if (!doc.closed) doc.acks.adopt()
      await doc.acks.flush(call)
    })
  }

  async close(options?: unknown): Promise<void> {
    refuseOptions(options, 'close')
    this.#participant.leave()
    this.#closing ??= this.doc.batcher.idle().then(async () => {
      // The replica may go on changing for another handle, or for a pin.
      this.#found = this.found
      this.closed = true
      this.onClose?.()
      this.#onUpstreamChange()
      for (const cancel of this.cancels) cancel()
      await this.#opened.rooms.drained([this.doc])
      this.doc.acks.releaseSession()
      this.#unfollow?.()
      this.#release()
    })
    return this.#closing
  }

  /**
   * What the app is handed: the shared members and these. Vue's `ref()` and its like call members with a
   * proxy as `this`, through which private fields cannot be reached, so each is bound to the handle.
   */
  protected face<Face>(members: readonly (keyof Face & string)[]): Face {
    const face = {}
    for (const name of [...MEMBERS, ...members]) {
      const get = (): unknown => this[name as keyof this]
      const isMethod = typeof findMember(this, name)?.value === 'function'
      const member = isMethod ? { value: (get() as () => unknown).bind(this), writable: true } : { get }
      Object.defineProperty(face, name, { ...member, configurable: true, enumerable: name === 'key' })
    }
    return face as Face
  }

  /** The replica has changed. It is called until the handle is closed. */
  protected abstract onChange(fields: ReadonlySet<string>): void

  /** The last moment at which the replica may be read: what the app sees must stay as it is from here on. */
  protected onClose?(): void

  /** Keeps this window in step, in place of the last. */
  protected follow(window: SyncWindow | undefined): void {
    const unfollow = this.#unfollow
    this.#unfollow = window && this.retainWindow(window)
    unfollow?.()
  }

  protected retainWindow(window: SyncWindow): Cancel {
    return this.doc.retain({ priority: CachePriority.use, follow: true, subscribed: this.follows, window })
  }

  /** Says that this handle needs in memory only a log's records from a timestamp on. At first it needs all. */
  protected holdSince(heldSince: number): void {
    if (this.closed) return
    const release = this.#release
    this.#release = this.doc.retain({ open: true, heldSince })
    release()
  }

  protected emitChange(change: Events['change']): void {
    if (!this.#closing) this.events.emit('change', change)
  }

  /** Throws unless this peer may write now. */
  protected checkWritable(): void {
    const { doc } = this
    this.checkOpen()
    if (!this.policy.mayWrite(doc.deps.author.signer.publicKey)) {
      const why = `The author ${doc.deps.author.id} is not one of this ${appKindOf(doc.key)}'s writers.`
      throw new SeedmeshError('FORBIDDEN', why)
    }
    if (doc.readOnly) throw readOnlyError()
  }

  protected checkOpen(): void {
    this.doc.deps.context.stopping.throwIfAborted()
    if (!this.#closing) return
    throw new SeedmeshError(
      'STOPPED',
      `This ${appKindOf(this.doc.key)} has been closed. Open it again to use it.`,
    )
  }

  /**
   * Resolves to the update that carries the draft, when that is stored. A call costs a timer and a signal, more
   * than the rest of a small write, so only a write with options has one.
   */
  protected write(name: string, options: WaitOptions | undefined, draft: Draft): Promise<Update> {
    const { batcher, deps } = this.doc
    const { pinning } = this.#opened
    if (options === undefined) return batcher.write(draft, pinning)
    const checked = checkOptions(options, WAIT_OPTIONS, name)
    return deps.context.calls.run(name, checked, (call) => batcher.write(draft, pinning, call.signal))
  }

  /** Drops the refused writes, and resolves to what `decode` makes of them, oldest first. */
  protected discardAs<T>(
    options: WaitOptions | undefined,
    decode: (update: Update) => T | undefined,
  ): Promise<T[]> {
    const { acks, deps } = this.doc
    this.checkOpen()
    return deps.context.calls.run('discard', checkOptions(options, WAIT_OPTIONS, 'discard'), async () =>
      (await acks.discard()).flatMap((it) => decode(it) ?? []),
    )
  }

  /** A callback that throws, or rejects, is logged and harms nothing else. */
  protected guarded<Args extends unknown[]>(fn: (...args: Args) => unknown): (...args: Args) => void {
    if (typeof fn !== 'function') throw invalidArgument('A listener must be a function.')
    const warn = (err: unknown): void => this.doc.deps.context.log.warn({ err }, "a doc's callback threw")
    return (...args) => callSafely(fn, args, warn)
  }

  /** Emits `error` on a later turn, when the app has had the chance to add a listener. */
  protected reportSoon(error: SeedmeshError): void {
    this.cancels.push(this.doc.deps.context.clock.after(0, () => this.#onError(error)))
  }

  /** A value in an encrypted doc could not be opened, and is left out. The app is told once. */
  protected reportUnreadable(): void {
    if (this.#reportedUnreadable || this.policy.membership?.lacksSecret) return
    this.#reportedUnreadable = true
    this.reportSoon(invalidArgument('A value is left out: it was not sealed for its place and its author.'))
  }

  /** The schema hides something. Of all that it hides in one turn, as on opening, the app is told the first. */
  protected reportMismatch(error: SeedmeshError): void {
    this.#cancelMismatch ??= this.doc.deps.context.clock.after(0, () => {
      this.#cancelMismatch = undefined
      if (!this.closed) this.#onError(error)
    })
  }

  /** For a doc that opened without waiting: reports that the gateways refuse this peer, as the wait would have. */
  #reportRefusal(): void {
    const { gateways, context } = this.doc.deps
    const controller = new AbortController()
    const { signal } = controller
    this.cancels.push(() => controller.abort())
    // On a later turn, when the app has had the chance to add a listener.
    sleep(context.clock, 0, signal)
      .then(() => gateways?.whenJoined(signal))
      .catch((error) => signal.aborted || hasCode(error, 'OFFLINE', 'STOPPED') || this.#onError(error))
  }

  /** Presence costs no traffic until the app first touches it. */
  #joined(): Participant {
    if (this.follows && !this.#closing) this.#participant.join()
    return this.#participant
  }

  #sending(): Participant {
    this.checkOpen()
    if (!this.follows)
      throw invalidArgument('Presence and broadcast need a subscription: leave out subscribe.')
    return this.#joined()
  }

  #onStatus(): void {
    const { status } = this
    if (status === this.#status) return
    this.#status = status
    this.events.emit('status', status)
  }

  #onUpstreamChange(): void {
    this.#onStatus()
    const { live } = this
    if (live === this.#wasLive) return
    this.#wasLive = live
    if (live) this.#found ??= false
    this.events.emit('live', live)
  }

  #onError(error: SeedmeshError): void {
    const { key, deps } = this.doc
    if (!this.events.emit('error', { error, key })) deps.context.report(error, key)
  }
}

/**
 * For a call that has no options: `broadcast(value, { to })` must not go to everyone without a word. What is
 * not a plain object passes, since a method that is used as a callback is handed events and indexes.
 */
export function refuseOptions(given: unknown, where: string): void {
  const [name] = isPlain(given) ? Object.keys(given) : []
  if (name !== undefined)
    throw invalidArgument(`"${name}" is not a known option of ${where}, which has none.`)
}

/** Without running a getter, which may build a snapshot. */
function findMember(object: object | null, name: string): PropertyDescriptor | undefined {
  if (!object) return undefined
  return Object.getOwnPropertyDescriptor(object, name) ?? findMember(Object.getPrototypeOf(object), name)
}
