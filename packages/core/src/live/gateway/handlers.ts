import { sleep } from '../../base/async/abort.ts'
import type { Cancel } from '../../base/clock.ts'
import type { Context } from '../../base/context.ts'
import { hasCode } from '../../base/errors.ts'
import { type DocKey, type PeerId, parseKey } from '../../base/keys.ts'
import type { Cluster, CopyOptions, Replicable } from '../../routing/contract.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import type { Caller } from '../../wire/contract.ts'
import { withHeartbeat } from '../../wire/heartbeat.ts'
import { noRoomError, notFound, readOnlyError } from '../errors.ts'
import { parseDescriptor } from '../model/descriptor.ts'
import type { ActiveDoc } from '../runtime/active-doc.ts'
import { findInboundSession } from '../runtime/handlers.ts'
import type { DocRegistry } from '../runtime/registry.ts'
import type { Subscribe } from '../sync/docs.pb.ts'
import { InboundSession } from '../sync/inbound-session.ts'
import { ACKNOWLEDGE, CachePriority, SearchScope } from '../sync/protocol.ts'
import type { Retention } from '../sync/retentions.ts'
import { billingOf, PAYERS } from './billing.ts'
import { ownHolders, readAll, readFrom, readUntilFound, shuffled } from './holders.ts'

/** Subscribers at one gateway that are introduced to each other. With more, the gateway does it all. */
const MAX_SUGGESTED_GROUP = 8
/** A write to the archive costs as much as ten keystrokes do, so acknowledgements that nobody waits for share one. */
const GROUP_COMMIT_MS = 250

export function serve(deps: GatewayLayers, registry: DocRegistry): void {
  const nextGroup = groups(deps.context)
  deps.wire.serve(ACKNOWLEDGE, async (request, caller) => {
    if (request.background) await nextGroup()
    const [doc, session] = findInboundSession(registry, request, caller)
    await withHeartbeat(
      deps.context.clock,
      caller,
      billingOf(doc).acknowledge(caller.peerId, request, () => acknowledge(doc, session, caller.signal)),
    )
    return {}
  })
  deps.wire.serve(PAYERS, async ({ key, wantsAll, ...known }, { peerId }) => {
    const doc = registry.open(parseKey(key, 'doc'))
    const release = doc.retain({})
    try {
      await billingOf(doc).learn(known, peerId)
      return wantsAll ? await billingOf(doc).known() : {}
    } finally {
      release()
    }
  })
}

/** Returns a wait that ends for all its callers together, and at once if the last group is long gone. */
function groups({ clock, stopping }: Context): () => Promise<void> {
  let next: Promise<void> | undefined
  let lastAtMs = Number.NEGATIVE_INFINITY
  return () => {
    next ??= sleep(clock, Math.max(0, lastAtMs + GROUP_COMMIT_MS - clock.elapsedMs()), stopping).then(() => {
      next = undefined
      lastAtMs = clock.elapsedMs()
    })
    return next
  }
}

export function docReplica({ cache }: GatewayLayers, registry: DocRegistry): Replicable {
  return {
    isWhole: async (key) => cache.peek(key) !== undefined,
    copyFrom: (key, peerId, options) => copyFrom(registry.open(key as DocKey), peerId, options),
    async fetch(key, { signal }) {
      await fetch(registry.open(key as DocKey), signal)
    },
    sizeOf: (key, signal) => fetch(registry.open(key as DocKey), signal),
  }
}

/** Brings the replica here up to the network's and stores it, even if it is empty. Resolves to its size. */
async function fetch(doc: ActiveDoc, signal: AbortSignal): Promise<number> {
  const release = doc.retain({ priority: CachePriority.put, admit: { kind: 'use' } })
  try {
    await doc.replica.load()
    await doc.upstream.ready(signal)
    await billingOf(doc).store()
    return (await doc.replica.summarize()).size
  } finally {
    release()
  }
}

async function acknowledge(doc: ActiveDoc, session: InboundSession, signal: AbortSignal): Promise<void> {
  // A home that the root keeps current answers for its own disk alone.
  if (session.retention.priority === undefined) return billingOf(doc).store()
  await doc.upstream.ready(signal)
  await doc.upstream.acknowledge()
}

async function copyFrom(
  doc: ActiveDoc,
  peerId: PeerId,
  { cause, signal, onProgress }: CopyOptions,
): Promise<void> {
  const release = doc.retain({ admit: cause })
  const off = doc.events.on('progress', onProgress)
  try {
    await readFrom(doc, peerId, SearchScope.local, signal)
    await billingOf(doc).exchange(peerId, true)
    await billingOf(doc).store()
    if (cause.kind === 'use') doc.deps.cache.touch(doc.key)
  } finally {
    off()
    release()
  }
}

export function retentionOf(doc: ActiveDoc, request: Subscribe, { peerId }: Caller): Retention {
  // A named doc is not stored until its first write, which then enters the cache on its subscribers' terms.
  const admit = admissionOf(doc, request)
  // Do not check membership here: the root's proof may be in flight, and waiting for it deadlocks.
  if (request.scope !== SearchScope.network) return { admit }
  const priority = Math.min(request.priority, CachePriority.repair) as CachePriority
  // Ignore a leaf's hop count, with which it could stop the request short of the key's homes.
  return {
    admit,
    priority,
    hops: doc.deps.access.allows(peerId, 'gateway') ? request.hops + 1 : 1,
    window: { since: request.since, last: request.last },
  }
}

function admissionOf({ deps }: ActiveDoc, { priority, idleMs }: Subscribe): NonNullable<Retention['admit']> {
  if (priority < CachePriority.repair) return { kind: 'use' }
  return { kind: 'repair', lastAccessMs: deps.context.clock.now() - idleMs }
}

export async function ensureLoaded(
  cluster: Cluster,
  doc: ActiveDoc,
  request: Subscribe,
  caller: Caller,
): Promise<Cancel> {
  const { replica, key } = doc
  const { access, cache, context } = doc.deps
  if (!replica.descriptor) await replica.load()
  const held = replica.descriptor !== undefined && cache.peek(key) !== undefined
  // Every home would store a reader's descriptor, in the place of writers' data. A named doc is not stored empty.
  const brought = request.descriptor.length > 0
  const isTaken =
    brought &&
    (access.allows(caller.peerId, 'write') || parseDescriptor(context.crypto, key, request.descriptor)?.named)
  if (isTaken) await replica.setDescriptor(request.descriptor)
  const admit = admissionOf(doc, request)
  const bytes = cache.charge(request.encodedBytes, 2)
  const fits =
    held || admit.kind === 'use' ? bytes <= cache.capacityBytes : cache.hasCapacity(bytes, admit.lastAccessMs)
  if (!fits && !doc.protected) throw noRoomError()
  const retention = retentionOf(doc, request, caller)
  const release = doc.retain(retention)
  try {
    if (retention.priority !== undefined) {
      // A replica that is cut off still takes writes, and the reply says that it is not live.
      await doc.upstream
        .ready(caller.signal, false, retention.window)
        .catch((error) => (held && hasCode(error, 'TOO_LARGE')) || Promise.reject(error))
    } else if (request.scope === SearchScope.leaves) {
      await readUntilFound(doc, ownHolders(cluster, doc), caller.signal)
    } else if (
      request.scope === SearchScope.allLeaves &&
      (await access.admits(caller.peerId, 'gateway', caller.signal))
    ) {
      await readAll(doc, ownHolders(cluster, doc), caller.signal)
    }
    if (!replica.descriptor) throw notFound()
    // A full disk does not stop a doc that is held, or followed already, from being served.
    if (!(await (held || doc.sessions.size > 0 ? replica.saveOrReport() : replica.save())))
      throw noRoomError()
    return release
  } catch (error) {
    release()
    throw brought && !isTaken && hasCode(error, 'NOT_FOUND') ? readOnlyError() : error
  }
}

export function peersToSuggest({ access, context }: GatewayLayers, doc: ActiveDoc, peerId: PeerId): PeerId[] {
  // Sessions to other gateways are a few at most when the subscribers are few.
  if (doc.sessions.size > 4 * MAX_SUGGESTED_GROUP) return []
  const subscribers = doc
    .allSessions()
    .filter((it) => it instanceof InboundSession && it.sends && access.hasLeaf(it.peerId))
  if (subscribers.length > MAX_SUGGESTED_GROUP) return []
  const others = new Set(subscribers.filter((it) => (it as InboundSession).direct).map((it) => it.peerId))
  others.delete(peerId)
  return shuffled(others, context.clock)
}
