import type { Call, WaitOptions } from '../base/async/calls.ts'
import type { DocKey, Key } from '../base/keys.ts'
import type { UserPins } from '../base/pinning.ts'
import type { GatewayLayers, LeafLayers } from '../routing/deps.ts'
import type { CreateDocOptions, Doc, DocFields, DocName, DocValue, OpenDocOptions } from './api.ts'
import { Opener } from './client/open.ts'
import { fetchDoc } from './client/pin.ts'
import { sendDoc } from './client/send.ts'
import { type DocStat, statDoc } from './client/stat.ts'
import type { DocsContext } from './context.ts'
import { DirectSync } from './leaf/direct-sync.ts'
import { leafUpstreams } from './leaf/leaf-upstream.ts'
import type { CreateLogOptions, Log, LogName, OpenLogOptions } from './log-api.ts'
import { FixedWriters } from './model/fixed-writers.ts'
import { HybridClock } from './model/hybrid-clock.ts'
import { Rooms } from './presence/index.ts'
import type { ActiveDocOwner } from './runtime/active-doc.ts'
import { serveDocs } from './runtime/handlers.ts'
import { DocRegistry } from './runtime/registry.ts'
import type { DocsRole } from './runtime/role.ts'
import { type Author, loadAuthor } from './storage/author-key.ts'
import { InboundSession } from './sync/inbound-session.ts'

// Live docs: signed updates, merged by a CRDT and kept in step between peers. Imports go only leftwards in:
// model (pure rules), storage (a replica in the cache), sync (sessions with other peers), runtime (one
// active doc, and the handlers), presence (what is sent but not stored), client (what the app calls),
// leaf and gateway (the two roles).

/** The layers that docs are built on. */
export type DocsDeps = {
  userPins: UserPins
  /** By default, the one of the settings or of the storage. */
  author?: Author
  /** Makes the policy of a space's roster, or of one of its docs. Without it, only signatures are checked. */
  spacePolicy?: ActiveDocOwner['createPolicy']
} & ((LeafLayers & { gateway?: undefined }) | (GatewayLayers & { gateway: DocsRole }))

export interface DocsInternals {
  deps: DocsContext
  registry: DocRegistry
  opener: Opener
}

/** The live docs of one peer. */
export interface Docs {
  readonly author: string
  exportAuthor(): string
  createDoc<Fields = DocFields, Input = Fields>(options?: CreateDocOptions): Promise<Doc<Fields, Input>>
  openDoc<Fields = DocFields, Input = Fields>(
    keyOrName: string | DocName,
    options?: OpenDocOptions,
  ): Promise<Doc<Fields, Input>>
  createLog<Value = DocValue, Input = Value>(options?: CreateLogOptions): Promise<Log<Value, Input>>
  openLog<Value = DocValue, Input = Value>(
    keyOrName: string | LogName,
    options?: OpenLogOptions,
  ): Promise<Log<Value, Input>>
  /** Brings a whole copy into the cache. Rejects with `BUDGET_EXCEEDED` if it does not fit. */
  fetch(key: DocKey, call: Call): Promise<void>
  /** Gives the gateways what the replica here has, if there is one. */
  send(key: DocKey, call: Call): Promise<void>
  /** Says that a key has been pinned or unpinned in the cache: a pinned doc is kept current. */
  pinChanged(key: Key): void
  stat(key: DocKey, call: Call): Promise<DocStat>
  /** Resolves when every write made so far is acknowledged. */
  flush(call: Call): Promise<void>
  /** The sessions that this peer holds at gateways, and the subscribers that it serves. */
  subscriptions(): { upstream: number; downstream: number }
  /** For spaces, which are built on the engine. */
  internals(options?: WaitOptions): Promise<DocsInternals>
  start(): void
  stop(): Promise<void>
}

export async function createDocs(layers: DocsDeps): Promise<Docs & { registry: DocRegistry }> {
  const { context, cache, settings, gateway } = layers
  const author = layers.author ?? (await loadAuthor(context.crypto, cache.records, settings.author))
  const hash = (bytes: Uint8Array): Uint8Array => context.crypto.sha256Sync(bytes)
  const deps: DocsContext = {
    ...layers,
    author,
    hash,
    time: new HybridClock(context.clock),
    requesterFor: gateway?.requesterFor,
  }
  const registry = new DocRegistry(
    deps,
    layers.gateway ? layers.gateway.createUpstream : leafUpstreams(layers.gateways),
    gateway?.createBilling,
    async (descriptor, doc) =>
      descriptor.space && layers.spacePolicy
        ? layers.spacePolicy(descriptor, doc)
        : new FixedWriters(deps, descriptor),
  )
  const rooms = new Rooms(deps, registry)
  const opener = new Opener(deps, registry, rooms)
  serveDocs(deps, registry, gateway)
  if (layers.gateway) layers.gateway.serve(deps, registry)
  else {
    layers.gateways.on('left', ({ peerId }) => registry.endSessions(peerId))
    layers.gateways.on('joined', ({ peerId }) => registry.renewSessions(peerId))
    layers.routing.on('change', () => registry.reroute())
    if (settings.seed !== false) new DirectSync({ ...deps, ...layers }, registry)
  }

  return {
    registry,
    author: author.id,
    exportAuthor: () => author.secret,
    // The types are the app's: they come from its schema, or are only declared.
    createDoc: (options) => opener.createDoc(options) as never,
    openDoc: (target, options) => opener.openDoc(target, options) as never,
    createLog: (options) => opener.createLog(options) as never,
    openLog: (target, options) => opener.openLog(target, options) as never,
    fetch: (key, call) => fetchDoc(deps, registry, key, call),
    send: (key, call) => sendDoc(registry.open(key), call),
    pinChanged: (key) => registry.get(key)?.followPin(),
    stat: (key, call) => statDoc(deps, registry, key, call),
    async flush(call) {
      await opener.settled()
      await Promise.all([rooms.drained(), ...registry.all().map((doc) => doc.batcher.idle())])
      registry.resumePinnedAndUnsent()
      const pending = registry.all().filter((doc) => doc.acks.pending)
      // One doc that is refused must not cut short the others' turn.
      const flushes = pending.map((doc) => doc.acks.flush(call).then(() => call.progress()))
      await Promise.allSettled(flushes)
      await Promise.all(flushes)
    },
    subscriptions() {
      const count = { upstream: 0, downstream: 0 }
      for (const doc of registry.all()) {
        count.upstream += doc.upstream.sessionCount
        count.downstream += doc.allSessions().filter((it) => it instanceof InboundSession && it.sends).length
      }
      return count
    },
    internals: async () => ({ deps, registry, opener }),
    start: () => registry.start(),
    stop: () => registry.stop(),
  }
}
