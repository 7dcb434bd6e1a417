import { type Cancel, every } from '../../base/clock.ts'
import { invalidArgument } from '../../base/errors.ts'
import { appKindOf, type PeerId, parseKey } from '../../base/keys.ts'
import { MAX_ASKED } from '../../base/reconcile.ts'
import type { Caller } from '../../wire/contract.ts'
import { withHeartbeat } from '../../wire/heartbeat.ts'
import type { DocsContext } from '../context.ts'
import { docTooLarge, notFound, sessionEnded } from '../errors.ts'
import { END_OF_TIME, rangeOf, type TimeRange } from '../model/window.ts'
import type { SessionOf, Subscribe, Subscribed } from '../sync/docs.pb.ts'
import { InboundSession } from '../sync/inbound-session.ts'
import { OutboundSession } from '../sync/outbound-session.ts'
import {
  CachePriority,
  COMPARE,
  MAX_NEIGHBOURS,
  PULL,
  RENEW_MS,
  SearchScope,
  SUBSCRIBE,
  SUMMARIZE,
  UNSUBSCRIBE,
  UPDATE,
  unpackBuckets,
} from '../sync/protocol.ts'
import { receivePage } from '../sync/receive.ts'
import type { DocSession } from '../sync/synced-doc.ts'
import type { ActiveDoc } from './active-doc.ts'
import type { DocRegistry } from './registry.ts'
import type { DocsRole } from './role.ts'

const LEAF_QUOTA = { what: 'subscriptions', perPeer: 512, total: 4096 }
/** A new session can overlap the end of an old one. Past this, a peer's oldest on the doc is ended. */
const MAX_SESSIONS_PER_DOC = 4

/** Answers other peers' requests about docs. */
export function serveDocs(deps: DocsContext, registry: DocRegistry, gateway: DocsRole | undefined): void {
  const { wire, access, cache, context } = deps
  const quota = access.quota(gateway?.subscriptionLimits ?? LEAF_QUOTA)

  /** Where the window that a request asks for begins. A peer serves no more of a log than it follows. */
  const locate = async (doc: ActiveDoc, request: Subscribe, peerId: PeerId): Promise<number> => {
    const since = await doc.replica.locate(request)
    if (request.scope === SearchScope.network) return Math.max(since, doc.upstream.since)
    if (gateway) return since
    if (access.allows(peerId, 'gateway')) return doc.replica.oldestTimestamp
    const own = doc.needs()?.window
    return own?.last === 0 ? Math.max(since, own.since) : since
  }

  const describe = async (
    doc: ActiveDoc,
    request: Subscribe,
    peerId: PeerId,
    since: number,
  ): Promise<Partial<Subscribed>> => {
    if (request.priority === CachePriority.use) cache.touch(doc.key)
    const summary = await summaryOf(doc, { since, until: END_OF_TIME })
    const isWholeLog = !request.renew && since === 0 && appKindOf(doc.key) === 'log'
    const lacked = request.encodedBytes > 0 && (summary.size === 0 || doc.billing?.wasRestored === true)
    // Asked only when it matters, since a gateway that is no home must ask one.
    const hasNoPin = (isWholeLog || lacked) && (await doc.billing?.isKept()) === false
    return {
      ...summary,
      since,
      descriptor: request.renew || request.descriptor.length > 0 ? undefined : doc.replica.descriptor?.bytes,
      nowMs: Math.max(0, Math.round(context.clock.now())),
      cutOff: gateway && request.scope === SearchScope.network && doc.upstream.error?.code === 'TOO_LARGE',
      // A new log has no pin only until its first write, and the session outlasts that.
      cached: isWholeLog && hasNoPin && (summary.size !== 0 || lacked),
      lost: lacked && hasNoPin,
      readOnly: !access.allows(peerId, 'write'),
      peers: request.direct && request.follow ? gateway?.peersToSuggest(doc, peerId) : undefined,
    }
  }

  const renew = (doc: ActiveDoc, session: InboundSession, request: Subscribe, caller: Caller): void => {
    if (session.ended) throw sessionEnded()
    session.renew(gateway?.retentionOf(doc, request, caller) ?? {})
    if (request.last === 0) session.sendsSince = request.since
  }

  const open = async (request: Subscribe, caller: Caller): Promise<Partial<Subscribed>> => {
    const { peerId } = caller
    const key = parseKey(request.key, 'doc')
    const releaseQuota = quota.take(peerId)
    const doc = registry.open(key)
    const release = doc.retain({})
    let session: InboundSession | undefined
    let releaseLoaded: Cancel | undefined
    try {
      if (gateway)
        releaseLoaded = await withHeartbeat(context.clock, caller, gateway.ensureLoaded(doc, request, caller))
      else await withHeartbeat(context.clock, caller, checkLeafMayServe(doc, caller))
      const since = await locate(doc, request, peerId)
      if (caller.signal.aborted || doc.closed) throw sessionEnded()
      if (request.session !== 0) {
        const earlier = doc.sessionsWith(peerId).filter((it) => it instanceof InboundSession)
        const same = earlier.find((it) => it.id === request.session)
        if (same) same.end(undefined, false)
        else if (earlier.length >= MAX_SESSIONS_PER_DOC) earlier[0]?.end()
        session = new InboundSession(doc, peerId, request, releaseQuota)
        renew(doc, session, { ...request, since, last: 0 }, caller)
        // The session's own retention takes over, with the window as it was found.
        releaseLoaded?.()
      }
      return await describe(doc, request, peerId, since)
    } finally {
      if (!session) releaseQuota()
      releaseLoaded?.()
      release()
    }
  }

  wire.serve(SUBSCRIBE, async (request, caller) => {
    if (!request.renew) return open(request, caller)
    const [doc, session] = findInboundSession(registry, request, caller)
    if (request.last > 0 || request.since < session.sendsSince) {
      // The window grows, and a gateway that is no home may have to fetch the rest first.
      renew(doc, session, request, caller)
      const { priority, window } = session.retention
      if (priority !== undefined) {
        const stopExtending = every(context.clock, RENEW_MS, () => session.extendLease())
        await withHeartbeat(
          context.clock,
          caller,
          doc.upstream.ready(caller.signal, false, window).finally(stopExtending),
        )
      }
    }
    const since = await locate(doc, request, caller.peerId)
    renew(doc, session, { ...request, since, last: 0 }, caller)
    return { ...(await describe(doc, request, caller.peerId, since)), busy: session.queue.busy }
  })

  wire.serve(SUMMARIZE, (request, caller) =>
    summaryOf(findInboundSession(registry, request, caller)[0], rangeOf(request)),
  )

  wire.serve(UNSUBSCRIBE, (request, caller) => {
    findSession(registry, request, caller)?.end(undefined, false)
    return {}
  })

  wire.serve(COMPARE, async (request, caller) => {
    const [, session] = findInboundSession(registry, request, caller)
    const buckets = unpackBuckets(request.buckets)
    if (buckets.length > MAX_ASKED) throw invalidArgument(`Compare ${MAX_ASKED} buckets at most at a time.`)
    return { digests: await session.compare(buckets, request.compareFields, rangeOf(request)) }
  })

  wire.serve(PULL, (request, caller) => {
    const [, session] = findInboundSession(registry, request, caller)
    // Only a follower's SUBSCRIBE counts as a use of the doc, and a space stops sending to an ex-member.
    if (!session.sends) throw sessionEnded()
    return session.pull(unpackBuckets(request.buckets), request.page, rangeOf(request))
  })

  wire.serve(UPDATE, async (request, { peerId }) => {
    const doc = registry.get(request.key)
    const sessions = doc?.sessionsWith(peerId) ?? []
    if (!doc || !sessions[0]) throw sessionEnded()
    const { limitExceeded, refused, horizon, stored } = await sessions[0].incoming.run(async () => {
      for (const { pulling } of sessions) if (pulling) await pulling
      return receivePage(doc, request.updates, peerId, request.own ? request : undefined)
    })
    // A doc whose first write finds no room ends as an evicted one does, or it would grow in memory alone.
    void stored.then((held) => held || doc.protected || doc.close())
    if (refused) {
      const { code, message } = refused.error
      return { horizon, refused: refused.places, refusalCode: code, refusalMessage: message }
    }
    if (!limitExceeded) return { horizon }
    const error = docTooLarge("Other peers' writes, together with these,")
    for (const session of sessions) if (session instanceof OutboundSession) session.end(error)
    throw error
  })
}

async function summaryOf({ replica }: ActiveDoc, range: TimeRange): Promise<Partial<Subscribed>> {
  return { ...(await replica.summarize(range)), cut: await replica.cut(range) }
}

/** A leaf serves its gateway any doc that it holds, unless it does not seed, and other leaves those that it follows. */
async function checkLeafMayServe(doc: ActiveDoc, { peerId, signal }: Caller): Promise<void> {
  const { access, cache, settings } = doc.deps
  const fromGateway = access.allows(peerId, 'gateway')
  const willing = (): boolean =>
    fromGateway
      ? cache.peek(doc.key) !== undefined && (settings.seed !== false || doc.subscribed)
      : doc.subscribed && settings.seed !== false && doc.sessions.size <= 2 * MAX_NEIGHBOURS
  if (!willing()) throw notFound()
  await doc.replica.load()
  // The reply says whether the caller may write, which we may have to ask the gateway.
  await access.admits(peerId, 'write', signal)
  if (!doc.replica.descriptor) throw notFound()
  const isStranger = !fromGateway && (await doc.replica.policy.membership?.admits(peerId, signal)) === false
  if (isStranger || !willing()) throw notFound()
}

export function findInboundSession(
  registry: DocRegistry,
  request: Pick<SessionOf, 'key' | 'session'>,
  caller: Caller,
): [ActiveDoc, InboundSession] {
  const session = findSession(registry, request, caller)
  if (!(session instanceof InboundSession)) throw sessionEnded()
  session.extendLease()
  return [registry.get(request.key) as ActiveDoc, session]
}

function findSession(
  registry: DocRegistry,
  { key, session }: Pick<SessionOf, 'key' | 'session'>,
  { peerId }: Caller,
): DocSession | undefined {
  return registry
    .get(key)
    ?.sessionsWith(peerId)
    .find((it) => it.id === session)
}
