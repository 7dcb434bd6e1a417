import { refusalLog } from '#core/access/refusal-log.ts'
import { withoutPeerId } from '#core/addresses/multiaddr.ts'
import type { GatewayEngine } from '#core/gateway.ts'

// A full disk fails every chunk of every upload, and a bucket that is away every request.
const STORAGE_WARNING_GAP_MS = 10_000
const REFUSALS = ['FORBIDDEN', 'RATE_LIMITED', 'TOO_LARGE', 'QUOTA_EXCEEDED', 'BLOCKED']

/** Logs who comes, who leaves and why, and what is refused. */
export function logEvents({ context, pool, wire, cache, archive }: GatewayEngine): void {
  const { clock, log } = context
  pool.on('connection:open', ({ peerId, connection: { transport, direction, remoteAddress } }) => {
    log.info({ peerId, transport, direction, address: withoutPeerId(remoteAddress) }, 'connection opened')
  })
  pool.on('connection:close', ({ peerId, connection: { transport, remoteAddress, traffic }, reason }) => {
    const { sent, received } = traffic
    log.info(
      { peerId, transport, address: withoutPeerId(remoteAddress), reason, sent, received },
      'connection closed',
    )
  })
  pool.on('dial:error', ({ peerId, error }) => {
    log.debug({ peerId, code: error.code, failures: error.failures }, 'dial failed')
  })
  cache.on('drop', ({ key, evicted }) => evicted && log.debug({ key }, 'evicted'))

  const refused = refusalLog(context, 'request refused')
  let warnedAtMs = Number.NEGATIVE_INFINITY
  const warnOfStorage = (fields: object, message: string): void => {
    if (clock.elapsedMs() - warnedAtMs < STORAGE_WARNING_GAP_MS) return
    warnedAtMs = clock.elapsedMs()
    log.warn(fields, message)
  }
  archive.on('error', ({ error }) =>
    warnOfStorage({ reason: error.message }, 'a request to the archive failed'),
  )
  wire.on('served', ({ peerId, method, code }) => {
    if (code && REFUSALS.includes(code)) {
      refused({ peerId, method, reason: code })
    } else if (code === 'STORAGE_FAILED') {
      warnOfStorage({ peerId, method, reason: code }, 'storage failed: is the disk full?')
    }
  })
}
