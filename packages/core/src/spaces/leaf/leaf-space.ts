import { abortable } from '../../base/async/abort.ts'
import type { Call } from '../../base/async/calls.ts'
import { SerialQueue } from '../../base/async/serial-queue.ts'
import { concat, utf8 } from '../../base/bytes.ts'
import { Secret } from '../../base/crypto.ts'
import { Emitter } from '../../base/emitter.ts'
import { hasCode, SeedmeshError } from '../../base/errors.ts'
import { type DocKey, keyBytes } from '../../base/keys.ts'
import { isUnreachable, readOnlyError } from '../../live/errors.ts'
import type { DocCipher } from '../../live/model/cipher.ts'
import { createDescriptor, type DocDescriptor, type FoundingOptions } from '../../live/model/descriptor.ts'
import type { LogList } from '../../live/model/log-list.ts'
import { entryChanges, PERMANENT_LABEL } from '../../live/model/log-record.ts'
import type { Update } from '../../live/model/update.ts'
import type { ActiveDoc } from '../../live/runtime/active-doc.ts'
import { CachePriority } from '../../live/sync/protocol.ts'
import type { Retention } from '../../live/sync/retentions.ts'
import { Keyring, RosterEditor, spaceCipher } from '../keys/index.ts'
import { errorOf, type Role, type Roster, type RosterEntry } from '../model/index.ts'
import { entryOf, RosterReplica } from '../roster-replica.ts'

/** What keeps a roster current. */
export const FOLLOWING: Retention = {
  open: true,
  priority: CachePriority.use,
  follow: true,
  subscribed: true,
}
/** How long to wait for what another member's peer may be about to send. */
export const ROSTER_LAG_MS = 3000

/** Makes the value of one entry, or nothing if the roster is so already. */
export type Edit = (editor: RosterEditor) => Promise<Uint8Array | undefined> | Uint8Array | undefined

/** One space at a leaf: its roster, the secrets that this author has in it, and the way to change it. */
export class LeafSpace {
  readonly key: DocKey
  /** The roster's log. Whoever uses this object retains it. */
  readonly doc: ActiveDoc<LogList>
  readonly roster: Roster
  readonly keyring: Keyring
  readonly editor: RosterEditor
  /** The roster or `role` has changed, and the keyring has opened what it can. */
  readonly events = new Emitter<{ change: undefined }>()
  /** Why this author must rotate the secret before it sends a write. */
  rotationDue: 'exposed' | 'lacking' | undefined
  readonly #replica: RosterReplica
  readonly #names: DocCipher
  readonly #edits = new SerialQueue()
  #refreshing: Promise<void> | undefined
  #denial: SeedmeshError | undefined
  #isListed = false
  /** Why the latest entry was dropped. */
  #refusal: SeedmeshError | undefined

  /** `doc` must have its descriptor. `load` follows. */
  constructor(doc: ActiveDoc<LogList>) {
    const { context, author, time } = doc.deps
    this.key = doc.key
    this.doc = doc
    this.#replica = new RosterReplica(doc)
    this.roster = this.#replica.roster
    const holder = { id: author.id, seed: new Secret(keyBytes(author.secret)) }
    this.keyring = new Keyring(context.crypto, this.roster, holder)
    this.editor = new RosterEditor(this.keyring, { now: () => time.networkNowMs() })
    this.#names = spaceCipher(this.keyring, doc.key)
    this.#replica.events.on('change', () => this.#onRosterChange())
    doc.events.on('upstream-change', (failure) => this.#onUpstreamChange(failure?.error))
    doc.events.on('saving', () => this.#dropRefused())
    doc.events.on('error', (error) => {
      // A call carries those, or `role` shows them.
      if (!this.#edits.busy && !hasCode(error, 'FORBIDDEN', 'BLOCKED')) context.report(error, doc.key)
    })
  }

  /** A gateway may have no entry to prove that this author has lost its seat, so its refusal counts too. */
  get role(): Role | undefined {
    return this.#denial ? undefined : this.roster.roleOf(this.doc.deps.author.id)
  }

  /** Whether the gateway has refused this author the roster, and so would refuse it every doc. */
  get isShutOut(): boolean {
    return hasCode(this.#denial, 'FORBIDDEN')
  }

  /** Whether no gateway has acknowledged its creation yet. */
  get isNew(): boolean {
    return this.doc.replica.state?.updates.size === 0
  }

  async load(): Promise<void> {
    await this.#replica.load()
    this.#onUpstreamChange(this.doc.upstream.error)
    await this.#refreshing
  }

  /** Resolves when the keyring has opened what the roster has now. */
  async settled(): Promise<void> {
    await this.#refreshing
    if (this.#replica.unsupported) throw this.#replica.unsupported
  }

  /** Throws unless this author is a member. */
  checkMember(): void {
    if (this.roster.deleted) throw errorOf('deleted')
    if (this.role) return
    throw this.#denial ?? new SeedmeshError('FORBIDDEN', 'This author is not a member of the space.')
  }

  /**
   * The descriptor of the doc or log with this name. Members who make it apart get the same one. The name is
   * blinded with a count, which is raised past the keys that are erased.
   */
  descriptorOf(name: Uint8Array, parameters: FoundingOptions): DocDescriptor {
    for (let count = 0; ; count++) {
      const blinded = this.#names.blind(concat([utf8(`${count} `), name]))
      const options = { ...parameters, space: this.key }
      const descriptor = createDescriptor(this.doc.deps.context.crypto, blinded, 'anyone', options)
      if (!this.roster.erased.has(descriptor.key)) return descriptor
    }
  }

  /** Resolves when the roster is the gateway's. The caller keeps it `FOLLOWING`. */
  async catchUp(signal: AbortSignal, waitWhileUnreachable = false): Promise<void> {
    if (!this.doc.upstream.live) await this.doc.upstream.ready(signal, waitWhileUnreachable)
    await this.settled()
  }

  /**
   * For when a doc or a refusal shows that the gateway knows more: a roster has a session of its own, so a change may
   * come after its effects. Resolves to whether `condition` holds, now or with all that the gateway has.
   */
  async expect(condition: () => boolean): Promise<boolean> {
    await this.#refreshing
    if (condition()) return true
    const { upstream, deps } = this.doc
    const release = this.doc.retain(FOLLOWING)
    try {
      await this.catchUp(deps.context.stopping)
      if (!condition()) await upstream.reconcile()
      await this.#refreshing
      return condition()
    } finally {
      release()
    }
  }

  /** Stores the first entry, which counts at once, and is sent when it can be. */
  async create(name: string | undefined): Promise<void> {
    await this.#append(await this.editor.create(name))
    await this.load()
  }

  /**
   * Makes one change, on the gateway's roster, and resolves when it is acknowledged. If the roster has moved on
   * meanwhile and the gateway refuses it, `edit` is asked again.
   */
  async change(call: Call, edit: Edit): Promise<void> {
    const cancels = [this.doc.retain(FOLLOWING), this.doc.events.on('progress', call.progress)]
    const change = async (): Promise<void> => {
      await this.#change(call, edit)
      // It has crossed a rotation, and this peer may be the last one online that can give a newcomer the secret.
      if (this.rotationDue === 'lacking')
        await this.#change(call, (editor) => editor.upkeep()).catch(() => {})
    }
    try {
      await abortable(this.#edits.run(change), call.signal)
    } finally {
      for (const cancel of cancels) cancel()
    }
  }

  /** Rotates the secret, and retires spent invitations, if either is due. */
  async upkeep(): Promise<void> {
    // Not one of the peer's `calls`, which are refused while it stops, when its last writes may need this.
    const { stopping } = this.doc.deps.context
    const ignore = (): void => {}
    const call = { name: 'rotate', signal: stopping, progress: ignore, pause: () => ignore, end: ignore }
    await this.change(call, (editor) => editor.upkeep())
  }

  async #change(call: Call, edit: Edit): Promise<void> {
    const { doc, roster } = this
    for (;;) {
      call.signal.throwIfAborted()
      await doc.deps.gateways?.whenJoined(call.signal)
      await this.catchUp(call.signal, true)
      await this.#deliver(call)
      const { size } = roster
      const value = await edit(this.editor)
      if (!value) return
      call.signal.throwIfAborted()
      this.#refusal = undefined
      const entry = entryOf(doc.deps.context.crypto, await this.#append(value)) as RosterEntry
      await this.#deliver(call)
      if (roster.has(entry)) return
      const refusal = this.#refusal as SeedmeshError | undefined
      const mayBeStale = !refusal || (refusal.code === 'FORBIDDEN' && !this.#denial)
      // Without an answer, the next round waits for the gateway.
      const hasMoved = mayBeStale && (await this.expect(() => roster.size > size).catch(isUnreachable))
      if (!hasMoved) throw refusal ?? errorOf('stale')
    }
  }

  #append(value: Uint8Array): Promise<Update> {
    if (this.doc.readOnly) throw readOnlyError()
    const changes = entryChanges(PERMANENT_LABEL, value)
    return this.doc.batcher.write({ changes }, { pin: true, expiresInMs: 0 })
  }

  /** Resolves when this author's entries are acknowledged, or dropped. */
  async #deliver(call: Call): Promise<void> {
    const { acks, outbox } = this.doc
    await acks.flush(call).catch((error) => {
      if (call.signal.aborted) throw error
      if (!outbox.empty) throw outbox.refusal ?? error
    })
    await this.#refreshing
  }

  /**
   * A refused entry is made again or given up, never sent again. It goes at once, or it would fail a `flush` of the
   * peer's. Only the first entry stays, since writes have been sealed under its secret.
   */
  #dropRefused(): void {
    const { outbox, acks } = this.doc
    if (!outbox.refusal || this.isNew) return
    this.#refusal = outbox.refusal
    outbox.discard()
    Promise.all([outbox.save(), acks.discard()]).catch((error) => this.doc.report(error))
  }

  #onRosterChange(): void {
    const wasListed = this.#isListed
    this.#isListed = this.roster.roleOf(this.doc.deps.author.id) !== undefined
    // An ex-member's session is sent nothing more, so it must not pass for live if the author comes back.
    if (wasListed && !this.#isListed) for (const session of this.doc.allSessions()) session.end()
    this.#refresh()
  }

  #onUpstreamChange(failure: unknown): void {
    const { upstream, deps } = this.doc
    // Only while it is joined: a gateway that refuses the token says nothing of the space, and writes must go on.
    const counts = !upstream.live && deps.gateways?.joined().length !== 0
    const refusal = hasCode(failure, 'FORBIDDEN', 'BLOCKED') ? failure : undefined
    const denial = counts ? (this.#denial ?? refusal) : undefined
    if (denial === this.#denial) return
    this.#denial = denial
    this.#refresh()
  }

  #refresh(): void {
    const { keyring, doc } = this
    // Until the keyring knows better, so that nothing is sent meanwhile.
    this.rotationDue = 'exposed'
    const refreshing: Promise<void> = keyring.refresh().then(() => {
      if (this.#refreshing !== refreshing) return this.#refreshing
      this.rotationDue = keyring.rotationDue(doc.deps.time.networkNowMs())
      this.events.emit('change', undefined)
      return undefined
    })
    this.#refreshing = refreshing
  }
}
