import { utf8 } from '../../base/bytes.ts'
import { appKindOf, type PeerId } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import type { LeafLayers } from '../../routing/deps.ts'
import type { DocsContext } from '../context.ts'
import type { ActiveDoc } from '../runtime/active-doc.ts'
import type { DocRegistry } from '../runtime/registry.ts'
import { OutboundSession } from '../sync/outbound-session.ts'
import { FIND_SHARED_DOCS, MAX_NEIGHBOURS, MAX_TAGS, SearchScope, TAG_BYTES } from '../sync/protocol.ts'

/** No connection is opened for a doc's sake by a leaf that has this many to other leaves. */
const MAX_CONNECTED = 16
const REDIAL_MS = 300_000
const MAX_REMEMBERED = 256
const FIND_AGAIN_MS = 60_000

/** Has a leaf exchange the docs that it follows with the leaves that it is directly connected to. */
export class DirectSync {
  readonly #deps: DocsContext & LeafLayers
  readonly #registry: DocRegistry
  readonly #followed = new Map<ActiveDoc, () => void>()
  readonly #dialledAtMs = new LruMap<PeerId, number>(MAX_REMEMBERED)
  readonly #dialling = new Set<PeerId>()
  #searchedAtMs = 0

  constructor(deps: DocsContext & LeafLayers, registry: DocRegistry) {
    this.#deps = deps
    this.#registry = registry
    deps.wire.serve(FIND_SHARED_DOCS, ({ tags }, { peerId }) => {
      const asked = new Set(splitTags(tags))
      const shared = [...this.#followed.keys()].map((doc) => this.#tagOf(doc, peerId))
      return { tags: joinTags(shared.filter((tag) => asked.has(tag))) }
    })
    registry.events.on('retentions', (doc) => this.#follow(doc))
    registry.events.on('tick', () => {
      const nowMs = deps.context.clock.elapsedMs()
      if (nowMs - this.#searchedAtMs < FIND_AGAIN_MS) return
      this.#searchedAtMs = nowMs
      for (const peerId of this.#leaves()) this.#findShared(peerId, this.#registry.all())
    })
    deps.pool.on('connection:open', ({ peerId, connection }) => {
      if (connection.transport !== 'relay') this.#findShared(peerId, this.#registry.all())
    })
    // A relay would carry the same bytes as the gateway's own subscription, a second time.
    deps.pool.on('connection:close', ({ peerId }) => {
      if (this.#isGateway(peerId) || this.#leaves().includes(peerId)) return
      for (const doc of this.#followed.keys()) for (const session of doc.sessionsWith(peerId)) session.end()
    })
  }

  #follow(doc: ActiveDoc): void {
    const off = this.#followed.get(doc)
    // Only what a gateway has taken counts in a space's roster, so there is nothing to gain from other leaves.
    const follows = doc.subscribed && !doc.closed && appKindOf(doc.key) !== 'space'
    if (follows && !off) {
      this.#followed.set(
        doc,
        doc.events.on('renewed', (peers) => this.#connect(doc, peers)),
      )
      for (const peerId of this.#leaves()) this.#findShared(peerId, [doc])
    } else if (off && !follows) {
      off()
      this.#followed.delete(doc)
      for (const session of doc.allSessions()) if (!this.#isGateway(session.peerId)) session.end()
    }
  }

  #connect(doc: ActiveDoc, peers: readonly PeerId[]): void {
    const { context, nat } = this.#deps
    const nowMs = context.clock.elapsedMs()
    const connected = this.#leaves()
    const unlinkedPeers = peers.filter((peerId) => {
      const dialledAtMs = this.#dialledAtMs.get(peerId) ?? Number.NEGATIVE_INFINITY
      return connected.includes(peerId) ? !doc.sessions.has(peerId) : nowMs - dialledAtMs > REDIAL_MS
    })
    for (const peerId of unlinkedPeers.slice(0, this.#freeSlots(doc))) {
      if (connected.includes(peerId)) this.#findShared(peerId, [doc])
      else if (nat.canGoDirect && connected.length + this.#dialling.size < MAX_CONNECTED) {
        this.#dialledAtMs.set(peerId, nowMs)
        this.#dialling.add(peerId)
        // The new connection starts the search for shared docs. Without one, the gateway carries everything.
        nat
          .connectDirectly(peerId, context.stopping)
          .then(() => this.#dialledAtMs.delete(peerId))
          .catch(() => {})
          .finally(() => this.#dialling.delete(peerId))
      }
    }
  }

  #findShared(peerId: PeerId, docs: readonly ActiveDoc[]): void {
    const wanted = docs.filter((doc) => this.#wants(doc, peerId)).slice(0, MAX_TAGS)
    if (wanted.length === 0 || this.#isGateway(peerId)) return
    this.#openSessions(peerId, wanted).catch((error) => {
      this.#deps.context.log.debug({ err: error, peerId }, 'docs are not exchanged with a peer')
    })
  }

  async #openSessions(peerId: PeerId, docs: ActiveDoc[]): Promise<void> {
    const { access, wire, context } = this.#deps
    const signal = context.stopping
    // Open no session at a peer that may only read: we would pull writes from it. It opens one here instead.
    if (!(await access.admits(peerId, 'write', signal)) || this.#isGateway(peerId)) return
    const tags = docs.map((doc) => this.#tagOf(doc, context.id))
    const shared = new Set(
      splitTags((await wire.request(peerId, FIND_SHARED_DOCS, { tags: joinTags(tags) }, { signal })).tags),
    )
    const sessions = docs.map(async (doc, index) => {
      if (!shared.has(tags[index] as string)) return
      if (!(await mayExchange(doc, peerId, signal)) || !this.#wants(doc, peerId)) return
      const session = new OutboundSession(doc, peerId, {
        scope: SearchScope.local,
        follow: true,
        sends: true,
      })
      await session.open(signal)
      // Both may have opened one at once, and one session is enough.
      if (doc.sessionsWith(peerId).length > 1 && context.id > peerId) session.end()
    })
    await Promise.all(sessions)
  }

  #wants(doc: ActiveDoc, peerId: PeerId): boolean {
    return this.#followed.has(doc) && !doc.sessions.has(peerId) && this.#freeSlots(doc) > 0
  }

  #freeSlots(doc: ActiveDoc): number {
    return Math.max(0, MAX_NEIGHBOURS - [...doc.sessions.keys()].filter((it) => !this.#isGateway(it)).length)
  }

  #leaves(): PeerId[] {
    const direct = this.#deps.pool.connections().filter((it) => it.transport !== 'relay')
    return [...new Set(direct.map((it) => it.peerId))].filter((it) => !this.#isGateway(it))
  }

  #isGateway(peerId: PeerId): boolean {
    const { access, gateways } = this.#deps
    return access.allows(peerId, 'gateway') || gateways.statuses().some((it) => it.peerId === peerId)
  }

  /** A key is the right to read, so it is not shown to a peer that does not have it already. */
  #tagOf(doc: ActiveDoc, asker: PeerId): string {
    return String.fromCharCode(
      ...this.#deps.hash(utf8(`seedmesh/meet/1 ${doc.key} ${asker}`)).subarray(0, TAG_BYTES),
    )
  }
}

/** A doc that is opened by its key may not know yet whether it has members. */
async function mayExchange({ replica }: ActiveDoc, peerId: PeerId, signal: AbortSignal): Promise<boolean> {
  return !replica.descriptor || ((await replica.policy.membership?.admits(peerId, signal)) ?? true)
}

function joinTags(tags: readonly string[]): Uint8Array {
  return Uint8Array.from(tags.join(''), (char) => char.charCodeAt(0))
}

function splitTags(bytes: Uint8Array): string[] {
  return Array.from({ length: Math.floor(bytes.length / TAG_BYTES) }, (_, index) =>
    String.fromCharCode(...bytes.subarray(index * TAG_BYTES, (index + 1) * TAG_BYTES)),
  )
}
