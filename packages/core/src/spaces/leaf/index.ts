import type { Call, WaitOptions } from '../../base/async/calls.ts'
import { concat } from '../../base/bytes.ts'
import type { Cancel } from '../../base/clock.ts'
import { type DocKey, parseAppKey } from '../../base/keys.ts'
import { awaitInitialSync } from '../../live/client/initial-sync.ts'
import { warnIfAuthorIsLost } from '../../live/client/target.ts'
import { createSpaceDescriptor, type DocDescriptor } from '../../live/model/descriptor.ts'
import type { LogList } from '../../live/model/log-list.ts'
import type { WritePolicy } from '../../live/model/write-policy.ts'
import type { ActiveDoc } from '../../live/runtime/active-doc.ts'
import type { JoinSpaceOptions, OpenSpaceOptions, Space } from '../api.ts'
import { encodeMemberName } from '../keys/cipher.ts'
import { parseLink, proveInvitation } from '../model/index.ts'
import { PeerAuthors } from './authors.ts'
import { Contents } from './contents.ts'
import { FOLLOWING, type LeafSpace } from './leaf-space.ts'
import { listSpaces } from './list-spaces.ts'
import type { SpaceParts } from './parts.ts'
import { RosterPolicy, Rosters } from './rosters.ts'
import { spaceHandle } from './space-handle.ts'
import { SpacePolicy } from './space-policy.ts'

// Spaces at a leaf. A roster is a log on the docs' engine (rosters.ts), and a `LeafSpace` adds this author's secrets
// and changes to it. A `SpacePolicy` applies it to one doc, and space-handle.ts is what the app calls.

const NONCE_BYTES = 16
const ACCOUNT_ADVICE = 'sign in with user and password'

/** The spaces of one leaf. */
export class LeafSpaces {
  readonly #internals: SpaceParts
  readonly #rosters: Rosters
  readonly #authors: PeerAuthors
  readonly #contents = new WeakMap<LeafSpace, Contents>()
  readonly #policies = new WeakMap<ActiveDoc, SpacePolicy>()

  constructor(internals: SpaceParts) {
    const { deps, registry } = internals
    this.#internals = internals
    this.#rosters = new Rosters(registry, (space) =>
      this.#contents.set(space, new Contents(internals, space)),
    )
    this.#authors = new PeerAuthors(
      deps,
      (key, author) => this.#rosters.get(key)?.roster.roleOf(author) !== undefined,
    )
    registry.events.on('retentions', (doc) => this.#policies.get(doc)?.onRetentionChange())
  }

  policyOf(descriptor: DocDescriptor, doc: ActiveDoc): WritePolicy {
    if (descriptor.owner)
      return new RosterPolicy(doc.deps, descriptor, () => this.#rosters.read(doc as ActiveDoc<LogList>))
    const policy = new SpacePolicy(descriptor, doc, this.#rosters, this.#authors)
    this.#policies.set(doc, policy)
    return policy
  }

  create(call: Call, { name, timeoutMs }: JoinSpaceOptions): Promise<Space> {
    const { context, author } = this.#internals.deps
    if (name !== undefined) encodeMemberName(name)
    const { crypto } = context
    const descriptor = createSpaceDescriptor(crypto, crypto.randomBytes(NONCE_BYTES), author.signer.publicKey)
    return this.#open(descriptor.key, call, async (doc, cancels) => {
      await doc.replica.setDescriptor(descriptor.bytes)
      cancels.push(doc.retain(FOLLOWING))
      await awaitInitialSync(doc, call, 'new', timeoutMs)
      await (await this.#rosters.read(doc))?.create(name)
      warnIfAuthorIsLost(doc.deps, "This peer's author owns the new space", ACCOUNT_ADVICE)
    })
  }

  open(text: unknown, call: Call, { wait, timeoutMs }: OpenSpaceOptions): Promise<Space> {
    return this.#open(parseAppKey(text, 'space').key, call, async (doc, cancels) => {
      const isMember = (await this.#rosters.read(doc))?.role !== undefined
      cancels.push(doc.retain(FOLLOWING))
      if (!isMember || wait !== 'local')
        await awaitInitialSync(doc, call, isMember ? 'stored' : 'none', timeoutMs)
    })
  }

  /** For a member it is `open`, so an app may join each time that it starts with the link. */
  async join(text: unknown, call: Call, { name, timeoutMs }: JoinSpaceOptions): Promise<Space> {
    const { context, author } = this.#internals.deps
    if (name !== undefined) encodeMemberName(name)
    const link = await parseLink(context.crypto, text)
    const proof = concat([link.signer.publicKey, await proveInvitation(link, author.id)])
    return this.#open(link.space, call, async (doc, cancels) => {
      const isMember = (await this.#rosters.read(doc))?.role !== undefined
      // An attempt that is under way does not show the proof, so its refusal must not pass for this call's.
      if (!isMember && doc.needs()) await doc.upstream.ready(call.signal).catch(() => {})
      cancels.push(doc.retain({ ...FOLLOWING, proof }))
      await awaitInitialSync(doc, call, isMember ? 'stored' : 'none', timeoutMs)
      const space = (await this.#rosters.read(doc)) as LeafSpace
      if (space.role) return
      await space.change(call, (editor) => editor.join(link, name))
      warnIfAuthorIsLost(doc.deps, "This peer's author has joined the space", ACCOUNT_ADVICE)
    })
  }

  list(call: Call, options: WaitOptions): Promise<string[]> {
    return listSpaces(this.#internals, this.#rosters, call, options)
  }

  /** Has `enter` bring the roster here, with this author in it. What it adds to `cancels` lasts until there is a handle. */
  async #open(
    key: DocKey,
    call: Call,
    enter: (doc: ActiveDoc<LogList>, cancels: Cancel[]) => Promise<void>,
  ): Promise<Space> {
    const doc = this.#rosters.open(key)
    const cancels = [doc.retain({ open: true })]
    try {
      await enter(doc, cancels)
      const space = (await this.#rosters.read(doc)) as LeafSpace
      await space.settled()
      space.checkMember()
      await doc.replica.saveOrReport()
      doc.deps.cache.touch(key)
      call.signal.throwIfAborted()
      return spaceHandle(this.#internals, space, this.#contents.get(space) as Contents)
    } finally {
      for (const cancel of cancels.reverse()) cancel()
    }
  }
}
