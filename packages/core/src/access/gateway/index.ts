// A gateway's side of access. policy.ts decides whether a peer may join, admissions.ts records who has and
// until when, revocation.ts cuts a peer off everywhere, and limits.ts and connection-limit.ts bound what peers
// may use. This file serves JOIN, and VOUCH, with which a leaf asks what another peer was granted.

import { abortable } from '../../base/async/abort.ts'
import { Emitter } from '../../base/emitter.ts'
import type { PeerId } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import type { Permission } from '../../wire/contract.ts'
import { checkVersion, PROTOCOL_VERSION } from '../../wire/version.ts'
import { Grant, type Introduction, type Vouched } from '../access.pb.ts'
import type { AdmissionEvents, Entitlement, GatewayAccess, GatewayCluster } from '../contract.ts'
import type { AccessDeps } from '../deps.ts'
import { covers, levelOf } from '../grants.ts'
import { enforce } from '../index.ts'
import { JOIN, VOUCH } from '../protocol.ts'
import { Admissions } from './admissions.ts'
import { limitConnections } from './connection-limit.ts'
import { type GatewayLimits, readLimits } from './limits.ts'
import { createPolicy, type PolicyOptions } from './policy.ts'
import { createRevocation } from './revocation.ts'

export type { Authorization } from './entitlement.ts'
export type { GatewayLimits } from './limits.ts'
export type { Applicant, Authorize } from './policy.ts'

export interface GatewayAccessOptions extends PolicyOptions {
  limits?: GatewayLimits | undefined
}

/** A request can overtake the Join that was sent beside it, so it waits this long before it is refused. */
const JOIN_GRACE_MS = 3000
const MAX_REFUSED_PAGES = 16_384
// The limits in access.proto. A leaf could not decode a reply that exceeded them.
const MAX_INTRODUCTIONS = 8
const MAX_ADDRESSES = 8
const MAX_VALID_FOR_MS = 2 ** 31

/** The gateway's half of access. Throws `INVALID_ARGUMENT` for a bad option. */
export function gatewayAccess(
  options: GatewayAccessOptions = {},
): (deps: AccessDeps & { cluster: GatewayCluster }) => GatewayAccess {
  const policy = createPolicy(options)
  const limits = readLimits(options.limits)
  return (deps) => {
    const { context, wire, cluster } = deps
    const events = new Emitter<AdmissionEvents>()
    const admissions = new Admissions(deps, policy, limits.refusalsPerMinute, events)
    limitConnections(deps, limits.connections, (peerId) => cluster.isMember(peerId))

    const revocation = createRevocation(deps, admissions, cluster)

    function validForMs({ expires }: Entitlement): number {
      if (expires === undefined) return 0
      return Math.min(MAX_VALID_FOR_MS, Math.max(1, Math.floor(expires - context.clock.now())))
    }

    // Remembered past the connection, since a page may hang up before its last requests are handled.
    const refusedPages = new LruMap<PeerId, true>(MAX_REFUSED_PAGES)
    deps.pool.on('connection:open', ({ peerId, connection }) => {
      if (policy.refusesPage(connection)) refusedPages.set(peerId, true)
    })

    /** An open gateway also serves a peer that has not joined, as a stock libp2p node never does. */
    function entitlementOf(peerId: PeerId): Readonly<Entitlement> | undefined {
      const admitted = admissions.entitlementOf(peerId)
      if (admitted || policy.closed || refusedPages.has(peerId)) return admitted
      return deps.pool.connections(peerId).some(policy.refusesPage) ? undefined : { access: 'write' }
    }

    function allows(peerId: PeerId, permission: Permission): boolean {
      return covers(entitlementOf(peerId)?.access, permission) || cluster.isMember(peerId)
    }

    async function admits(peerId: PeerId, permission: Permission, signal: AbortSignal): Promise<boolean> {
      if (allows(peerId, permission)) return true
      if (admissions.entitlementOf(peerId)) return false
      const decided = permission === 'gateway' ? undefined : admissions.whenDecided(peerId, JOIN_GRACE_MS)
      const proved = async (): Promise<void> => {
        if (!(await cluster.verify(peerId, signal).catch(() => false))) await decided
      }
      // Stop waiting once the join is decided: a leaf can never prove that it is a member of the cluster.
      await abortable(decided ? Promise.race([decided, proved()]) : proved(), signal)
      return allows(peerId, permission)
    }

    function introductions(): Introduction[] {
      return cluster
        .sample(MAX_INTRODUCTIONS)
        .slice(0, MAX_INTRODUCTIONS)
        .map(({ peerId, addresses }) => ({
          peerId,
          addresses: addresses.filter((address) => address.length <= 400).slice(0, MAX_ADDRESSES),
        }))
    }

    /** Rejects if a gateway that may know the peer could not be asked, which is not the same as a no. */
    async function grantElsewhere(peerId: PeerId, signal: AbortSignal): Promise<Partial<Vouched>> {
      const gateways = (await cluster.gatewaysOf(peerId, signal)).filter((id) => id !== context.id)
      const ask = async (id: PeerId): Promise<Vouched> => {
        const reply = await cluster.ask(id, VOUCH, { peerId }, { signal })
        return levelOf(reply.grant) ? reply : Promise.reject()
      }
      return Promise.any(gateways.map(ask)).catch(({ errors }: AggregateError) => {
        const failure = errors.find(Boolean)
        return failure ? Promise.reject(failure) : { grant: Grant.NONE }
      })
    }

    wire.serve(JOIN, async (request, { connection }) => {
      checkVersion(request.version, 'this page or program', 'the gateway')
      const { id, entitlement } = await admissions.join(request, connection)
      return {
        version: PROTOCOL_VERSION,
        admission: id,
        closed: policy.closed,
        gateways: introductions(),
        validForMs: validForMs(entitlement),
        user: entitlement.user,
      }
    })

    wire.serve(VOUCH, async ({ peerId }, caller) => {
      if (cluster.isMember(peerId)) return { grant: Grant.WRITE }
      // A peer can reach a leaf before its own Join has been decided.
      await admissions.whenDecided(peerId, JOIN_GRACE_MS)
      const own = admissions.entitlementOf(peerId)
      if (own) return { grant: own.access === 'read' ? Grant.READ : Grant.WRITE, validForMs: validForMs(own) }
      if (cluster.isMember(caller.peerId)) return { grant: Grant.NONE }
      return grantElsewhere(peerId, caller.signal)
    })

    return {
      ...enforce(deps, { allows, admits }, limits),
      on: (name, fn) => events.on(name, fn),
      hasLeaf: (peerId) => admissions.entitlementOf(peerId) !== undefined,
      entitlementOf,
      authorOf: (peerId) => admissions.authorOf(peerId),
      checkBearer: (bearer) => admissions.checkBearer(bearer),
      revoke(peerId) {
        if (policy.closed) revocation.revoke(peerId)
      },
      stop() {
        revocation.stop()
        admissions.stop()
      },
    }
  }
}
