import { LOOPBACK, sourceOf } from '../addresses/source.ts'
import { KIB, MIB } from '../base/bytes.ts'
import type { Cancel } from '../base/clock.ts'
import type { Context } from '../base/context.ts'
import { busy, SeedmeshError } from '../base/errors.ts'
import type { PooledConnection } from '../pool/contract.ts'
import type { Guard, MethodInfo, Permission } from '../wire/contract.ts'
import type { Access } from './contract.ts'
import { QuotaCounter } from './quota.ts'
import { RateLimiter } from './rate-limiter.ts'

export interface Bounds {
  perPeer: number
  perAddress: number
  /** `perAddress` for this machine's own peers. Unlimited by default. */
  onLoopback?: number
  total?: number
}

export interface RequestLimits {
  requests: Bounds
  bytesInFlight: Bounds
  uploadBytesPerSecond: Bounds
}

/** However small its message, a waiting request holds a few objects and a timer. */
const REQUEST_OVERHEAD_BYTES = 4 * KIB

/** Checks each request, from its header alone, against the caller's permission and the limits. */
export function createGuard(
  context: Context,
  access: Pick<Access, 'allows' | 'admits'>,
  limits: RequestLimits,
): Guard {
  const requests = new QuotaCounter({
    what: 'requests in flight',
    retry: 'later',
    guaranteed: 16,
    ...limits.requests,
  })
  const bytes = new QuotaCounter({
    what: 'bytes in flight',
    retry: 'later',
    guaranteed: MIB,
    ...limits.bytesInFlight,
  })
  // Counted apart, so that peers who are not admitted use up nothing that admitted ones need.
  const unadmitted = new QuotaCounter({
    what: 'bytes before admission',
    guaranteed: 32 * KIB,
    perPeer: 4 * MIB,
    total: 32 * MIB,
  })
  const { perPeer, perAddress, onLoopback = Number.POSITIVE_INFINITY } = limits.uploadBytesPerSecond
  const peerRates = new RateLimiter(perPeer, perPeer)
  const addressRates = new RateLimiter(perAddress, perAddress)
  const loopbackRates = new RateLimiter(onLoopback, onLoopback)
  const sources = new WeakMap<PooledConnection, string | undefined>()

  function charge(connection: PooledConnection, method: MethodInfo, requestBytes: number): Cancel {
    const { peerId } = connection
    if (!sources.has(connection)) sources.set(connection, sourceOf(connection.remoteAddress))
    const source = sources.get(connection)
    const sourceRates = source === LOOPBACK ? loopbackRates : addressRates
    const nowMs = context.clock.elapsedMs()
    if (!peerRates.allows(peerId, nowMs) || (source && !sourceRates.allows(source, nowMs))) {
      throw busy('The limit on the upload rate is reached. Send more slowly.')
    }
    const releaseRequest = requests.take(peerId, source)
    let releaseBytes: Cancel
    try {
      // A peer that asks for chunks and never reads them holds as much memory as one that sends them.
      releaseBytes = bytes.take(peerId, source, requestBytes + replyCharge(method))
    } catch (error) {
      releaseRequest()
      throw error
    }
    peerRates.spend(peerId, requestBytes, nowMs)
    if (source) sourceRates.spend(source, requestBytes, nowMs)
    return () => {
      releaseRequest()
      releaseBytes()
    }
  }

  return (connection, method, requestBytes) => {
    const { peerId } = connection
    if (access.allows(peerId, 'gateway')) return undefined
    if (access.allows(peerId, method.needs === 'anyone' ? 'read' : method.needs)) {
      return charge(connection, method, requestBytes)
    }
    const release = unadmitted.take(peerId, undefined, requestBytes + REQUEST_OVERHEAD_BYTES)
    if (method.needs === 'anyone') return release
    return access
      .admits(peerId, method.needs, context.stopping)
      .finally(release)
      .then((admitted) => {
        if (!admitted) throw forbidden(access.allows(peerId, 'read') ? method.needs : 'read')
        return access.allows(peerId, 'gateway') ? undefined : charge(connection, method, requestBytes)
      })
  }
}

/**
 * The bytes reserved for a reply: one chunk for a bulk method, and a generous typical size for a manifest or
 * a page of a doc.
 */
function replyCharge({ bulk, maxReplyBytes }: MethodInfo): number {
  if (bulk) return Math.min(maxReplyBytes, 256 * KIB)
  return maxReplyBytes > 256 * KIB ? 32 * KIB : 0
}

function forbidden(lacking: Permission): SeedmeshError {
  const why =
    lacking === 'write'
      ? 'This peer was admitted to read, but not to write. Use a token that grants writing.'
      : lacking === 'admin'
        ? 'Only an admin may ask this. Use a token that grants admin access.'
        : lacking === 'gateway'
          ? 'Only a trusted gateway may ask this.'
          : 'This network is closed, and no gateway of it has admitted this peer. Check the token option.'
  return new SeedmeshError('FORBIDDEN', why)
}
