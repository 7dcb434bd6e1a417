import type { Clock } from '#core/base/clock.ts'
import type { Log } from '#core/base/context.ts'
import type { Engine } from '#core/engine.ts'

// Strangers decide how often they are refused, and must not be able to fill the disk with log lines.
const LINES_PER_WINDOW = 50
const WINDOW_MS = 10_000

/** Writes one kind of line at a bounded rate. The first line after a gap counts those left out. */
export function boundedLine(clock: Clock, write: (fields: object) => void): (fields: object) => void {
  let windowStartMs = Number.NEGATIVE_INFINITY
  let written = 0
  let omitted = 0
  return (fields) => {
    if (clock.elapsedMs() - windowStartMs >= WINDOW_MS) {
      windowStartMs = clock.elapsedMs()
      written = 0
    }
    if (written++ >= LINES_PER_WINDOW) {
      omitted++
      return
    }
    write(omitted > 0 ? { ...fields, omitted } : fields)
    omitted = 0
  }
}

/** Logs who comes, who leaves and why, and what is refused. */
export function logEvents({ context, pool, wire, cache }: Engine, log: Log): void {
  pool.on('connection:open', ({ peerId, connection: { transport, direction, remoteAddress } }) => {
    log.info({ peerId, transport, direction, address: remoteAddress }, 'connection opened')
  })
  pool.on('connection:close', ({ peerId, connection: { transport, remoteAddress, traffic }, reason }) => {
    const { sent, received } = traffic
    log.info({ peerId, transport, address: remoteAddress, reason, sent, received }, 'connection closed')
  })
  pool.on('dial:error', ({ peerId, error }) => {
    log.debug({ peerId, code: error.code, failures: error.failures }, 'dial failed')
  })
  cache.on('drop', ({ key, evicted }) => evicted && log.debug({ key }, 'evicted'))

  const refused = boundedLine(context.clock, (fields) => log.info(fields, 'request refused'))
  const failed = boundedLine(context.clock, (fields) =>
    log.warn(fields, 'request refused, because storage failed: is the disk full?'),
  )
  wire.on('served', ({ peerId, method, code }) => {
    if (code === 'STORAGE_FAILED') failed({ peerId, method, reason: code })
    else if (code === 'FORBIDDEN' || code === 'RATE_LIMITED' || code === 'TOO_LARGE') {
      refused({ peerId, method, reason: code })
    }
  })
}
