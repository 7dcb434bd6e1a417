import { onAbort } from '../../base/async/abort.ts'
import type { Cancel } from '../../base/clock.ts'
import type { Secret } from '../../base/crypto.ts'
import { Emitter } from '../../base/emitter.ts'
import { hasCode, SeedmeshError } from '../../base/errors.ts'
import { type DocKey, encodeKey, type PeerId } from '../../base/keys.ts'
import { type DocCipher, valueContext } from '../../live/model/cipher.ts'
import type { DocDescriptor } from '../../live/model/descriptor.ts'
import { FixedWriters } from '../../live/model/fixed-writers.ts'
import type { LogList } from '../../live/model/log-list.ts'
import type { UnsignedUpdate, Update } from '../../live/model/update.ts'
import type { Change } from '../../live/model/value-codec.ts'
import type { Membership, Verdict, WritePolicy } from '../../live/model/write-policy.ts'
import type { ActiveDoc } from '../../live/runtime/active-doc.ts'
import { kindOfDoc } from '../../live/runtime/kinds.ts'
import { SearchScope } from '../../live/sync/protocol.ts'
import { spaceCipher } from '../keys/index.ts'
import { generationsOf, isAtLeast, type Role } from '../model/index.ts'
import { generationOf } from '../model/sealed-value.ts'
import type { PeerAuthors } from './authors.ts'
import { FOLLOWING, type LeafSpace, ROSTER_LAG_MS } from './leaf-space.ts'
import type { Rosters } from './rosters.ts'

/** The policy of a space's doc or log, at a leaf: the roster says who reads and writes, and under which secret. */
export class SpacePolicy implements WritePolicy, Membership {
  readonly descriptor: DocDescriptor
  readonly membership: Membership = this
  cipher: DocCipher | undefined
  /** Of a doc that seems new: puts its name in the space's catalogue. */
  beforeFirstWrite: (() => Promise<void>) | undefined
  readonly #doc: ActiveDoc
  readonly #rosters: Rosters
  readonly #authors: PeerAuthors
  readonly #rosterDoc: ActiveDoc<LogList>
  /** Checks and makes signatures, for anyone. */
  readonly #signatures: FixedWriters
  readonly #events = new Emitter<{ change: undefined }>()
  readonly #cancels: Cancel[]
  /** The generations of values that could not be opened, for lack of their secrets. */
  readonly #lacked = new Set<string>()
  /** Undefined while this peer has nothing of the roster, as when the doc is opened by its key. */
  #space: LeafSpace | undefined
  #role: Role | undefined
  #unfollow: Cancel | undefined

  constructor(descriptor: DocDescriptor, doc: ActiveDoc, rosters: Rosters, authors: PeerAuthors) {
    this.descriptor = descriptor
    this.#doc = doc
    this.#rosters = rosters
    this.#authors = authors
    this.#signatures = new FixedWriters(doc.deps, descriptor)
    this.#rosterDoc = rosters.open(descriptor.space as DocKey)
    this.#cancels = [this.#rosterDoc.retain({ open: true })]
    this.onRetentionChange()
    this.#endStrangersSessions()
  }

  get canSign(): boolean {
    return this.#space !== undefined
  }

  get lacksSecret(): boolean {
    return this.#lacked.size > 0
  }

  /** The roster is in memory while the doc is, and is kept current while the doc is. */
  onRetentionChange(): void {
    const { closed, deps } = this.#doc
    if (this.#doc.needs()) {
      this.#unfollow ??= this.#rosterDoc.retain(FOLLOWING)
      return
    }
    // So that it is evicted after the doc, which cannot be read without it.
    if (this.#unfollow) deps.cache.touch(this.#rosterDoc.key)
    this.#unfollow?.()
    this.#unfollow = undefined
    if (closed) for (const cancel of this.#cancels.splice(0)) cancel()
  }

  mayWrite(author: Uint8Array): boolean {
    const space = this.#space
    if (!space?.role || space.roster.erased.has(this.descriptor.key)) return false
    return space.roster.mayWrite(encodeKey('author', author))
  }

  mayRead(author: Uint8Array): boolean {
    return this.#space?.roster.roleOf(encodeKey('author', author)) !== undefined
  }

  onChange(fn: () => void): Cancel {
    return this.#events.on('change', fn)
  }

  judge(fromOwnGateway: boolean): (update: Update) => Promise<Verdict> {
    const judge = this.#signatures.judge(fromOwnGateway)
    return async (update) => {
      const verdict = await judge(update)
      if (verdict !== 'accept') return verdict
      const space = this.#space ?? (await this.#fetch())
      const { roster, keyring } = space
      const author = encodeKey('author', update.author)
      const generations = generationsOf(update)
      if (!fromOwnGateway) {
        if (!roster.mayWrite(author)) return 'refuse'
        return generations.every((it) => keyring.holds(it)) ? 'accept' : 'defer'
      }
      // What a gateway has taken is final, but a gateway cannot make a writer of somebody who never was one.
      const isWriter = (): boolean => roster.everWas(author, 'writer')
      const isReady = (): boolean =>
        isWriter() && generations.every((it) => keyring.holds(it) || this.#lacked.has(it))
      if (!isReady()) await space.expect(isReady).catch(() => {})
      return isWriter() ? 'accept' : 'defer'
    }
  }

  async unlock(secret: Secret | undefined): Promise<void> {
    if (secret)
      throw new SeedmeshError('INVALID_KEY', `${this.descriptor.key} is in a space, and has no secret.`)
    const space = await this.#fetch()
    if (!space.role && !space.roster.deleted) await this.#resumeIfAdded(space).catch(() => {})
    await space.settled()
    space.checkMember()
  }

  async sign(write: UnsignedUpdate): Promise<Update> {
    // The first of a batch does it for all, which are stored together.
    const { beforeFirstWrite } = this
    this.beforeFirstWrite = undefined
    await beforeFirstWrite?.().catch((error) => {
      this.beforeFirstWrite = beforeFirstWrite
      throw error
    })
    return this.#signatures.sign({ ...write, changes: write.changes.map((it) => this.#reseal(it)) })
  }

  async admits(peerId: PeerId, signal: AbortSignal): Promise<boolean> {
    const space = await this.#read()
    const author = space?.role && (await this.#authors.ask(peerId, space.key, signal))
    return author !== undefined && space?.roster.roleOf(author) !== undefined
  }

  async whenKnown(signal: AbortSignal): Promise<void> {
    const space = await this.#read()
    const { acks, outbox, events } = this.#rosterDoc
    // The roster alone asks again, however many docs an ex-member has left open.
    if (space?.isShutOut) space.checkMember()
    if (!space?.isNew) return
    const { promise, resolve, reject } = Promise.withResolvers<void>()
    const check = (): void => {
      if (outbox.refusal) reject(outbox.refusal)
      else if (!space.isNew || !acks.pending) resolve()
    }
    const cancels = [events.on('saving', check), onAbort(signal, reject)]
    check()
    await promise.finally(() => {
      for (const cancel of cancels) cancel()
    })
  }

  /** The roster's own subscription makes the appeal. */
  async appeal(refusal: unknown, _gatewayId: PeerId, signal: AbortSignal): Promise<boolean> {
    const space = hasCode(refusal, 'FORBIDDEN', 'NOT_FOUND', 'BLOCKED') ? await this.#read() : undefined
    await space?.catchUp(signal).catch(() => {})
    return space?.role !== undefined && space.doc.upstream.live && !hasCode(refusal, 'BLOCKED')
  }

  async findStale(updates: readonly Update[], wereRefused: boolean): Promise<Update[]> {
    const space = this.#space ?? (await this.#fetch())
    const isWriter = (): boolean => isAtLeast(space.role, 'writer')
    const isStale = (update: Update): boolean =>
      generationsOf(update).some((it) => space.roster.safetyOf(it) === 'exposed')
    if (wereRefused) await space.expect(() => !isWriter() || updates.some(isStale))
    await space.catchUp(this.#doc.deps.context.stopping)
    if (space.rotationDue === 'lacking' && isWriter()) await space.upkeep()
    while (space.rotationDue === 'exposed') {
      if (!isWriter()) throw new SeedmeshError('FORBIDDEN', "This author is not one of the space's writers.")
      await space.upkeep()
    }
    return updates.filter(isStale)
  }

  /** An ex-member may have been added again since it last asked. */
  async #resumeIfAdded(space: LeafSpace): Promise<void> {
    const { upstream, deps } = this.#doc
    if ((await space.expect(() => space.role !== undefined)) && this.#doc.needs())
      await upstream.ready(deps.context.stopping)
  }

  /** Under the current secret, unless it is so already, or is not sealed. */
  #reseal(change: Change): Change {
    const generation = generationOf(change.value)
    if (!generation || generation === this.#space?.keyring.current?.id || !this.cipher) return change
    const context = valueContext(change.field, this.#doc.deps.author.signer.publicKey)
    const plain = this.cipher.open('value', context, change.value)
    if (!plain) throw new SeedmeshError('FORBIDDEN', 'This write was sealed by another author.')
    return { ...change, value: this.cipher.seal('value', context, plain) }
  }

  /** The space, from the gateway unless it is stored. */
  async #fetch(): Promise<LeafSpace> {
    const stored = await this.#read()
    if (stored?.roster.size) return stored
    const release = this.#rosterDoc.retain(FOLLOWING)
    await this.#rosterDoc.upstream.ready(this.#doc.deps.context.stopping).finally(release)
    return (await this.#read()) as LeafSpace
  }

  async #read(): Promise<LeafSpace | undefined> {
    const space = this.#space ?? (await this.#rosters.read(this.#rosterDoc))
    if (!space || this.#space) return space
    this.#space = space
    this.#role = space.role
    const cipher = spaceCipher(space.keyring, this.descriptor.key)
    this.cipher = {
      ...cipher,
      open: (purpose, context, sealed) => {
        const plain = cipher.open(purpose, context, sealed)
        const generation = plain || purpose === 'signal' ? '' : generationOf(sealed)
        if (generation && !space.keyring.holds(generation)) this.#lack(generation)
        return plain
      },
    }
    if (!this.#doc.closed) this.#cancels.push(space.events.on('change', () => this.#onChange(space)))
    return space
  }

  #lack(generation: string): void {
    const isFirst = this.#lacked.size === 0
    this.#lacked.add(generation)
    if (!isFirst) return
    const why =
      'Some values are left out: this member gets their secret when a writer who has it is next online.'
    const report = (): unknown => this.lacksSecret && this.#doc.report(new SeedmeshError('NOT_FOUND', why))
    this.#cancels.push(this.#doc.deps.context.clock.after(ROSTER_LAG_MS, report))
  }

  #onChange({ role, keyring }: LeafSpace): void {
    const { overlay, outbox, upstream, events, key, deps } = this.#doc
    this.#endStrangersSessions()
    const unfounded = [...overlay.heard.updates.values()].filter((it) => !this.mayWrite(it.author))
    overlay.retract(
      'heard',
      unfounded.map((it) => it.id),
    )
    const opened = [...this.#lacked].filter((it) => keyring.holds(it) && this.#lacked.delete(it))
    if (opened.length > 0) {
      const { layers } = overlay
      const updates = layers.flatMap((it) => [...it.updates.values()])
      const readable = updates.filter((update) => generationsOf(update).some((it) => opened.includes(it)))
      events.emit('change', new Set(readable.flatMap((it) => kindOfDoc(key).namesOf(layers, it, deps.hash))))
    }
    if (role && role !== this.#role) {
      upstream.refresh()
      outbox.retry()
    }
    this.#role = role
    this.#events.emit('change', undefined)
  }

  #endStrangersSessions(): void {
    const { deps } = this.#doc
    for (const session of this.#doc.allSessions()) {
      if (
        deps.access.allows(session.peerId, 'gateway') ||
        (session.scope === SearchScope.network && session.outbound)
      )
        continue
      const author = this.#authors.get(session.peerId)
      if (!author || !this.#space?.role || !this.#space.roster.roleOf(author)) session.end()
    }
  }
}
