// What an operator relies on: Prometheus metrics (this file), the log of events, the configured pins, and
// draining before a stop.
import { Counter, Gauge, Histogram, Registry } from 'prom-client'
import type { ArchiveStats } from '#core/archive/contract.ts'
import type { GatewayEngine } from '#core/gateway.ts'
import type { PinsStatus } from '#core/pins/contract.ts'
import { TRANSPORT_NAMES } from '#core/transport/contract.ts'

/** What is counted outside the engine. */
export interface MetricSources {
  version: string
  pins(): PinsStatus
  relayedBytes(): number
  circuits(): number
  pendingSockets(): number
  certificate: { readonly validToMs: number | undefined } | undefined
}

export interface Metrics {
  countRefusal(reason: string): void
  read(): Promise<{ type: string; text: string }>
}

/** One figure, or one for each value of a label. */
type Reading = number | Record<string, number>

const PIN_METRICS: [name: string, help: string, figure: keyof PinsStatus][] = [
  ['seedmesh_pins', 'Remote pins that this gateway has a record of.', 'pins'],
  ['seedmesh_pin_users', 'Users who have such pins.', 'users'],
  ['seedmesh_pinned_bytes', 'Bytes that remote pins keep.', 'pinnedBytes'],
  ['seedmesh_pin_space_bytes', 'The most that new remote pins may bring that to.', 'pinSpace'],
  [
    'seedmesh_pins_missing_keys',
    'Pinned keys that this gateway should have, and is fetching.',
    'missingKeys',
  ],
  ['seedmesh_pins_expired_total', 'Remote pins that have expired.', 'expired'],
  ['seedmesh_blocked_keys', 'Keys that are blocked.', 'blockedKeys'],
]

const ARCHIVE_METRICS: [name: string, help: string, figure: keyof ArchiveStats][] = [
  ['seedmesh_archive_keys', 'Keys in the archive.', 'entries'],
  ['seedmesh_archive_bytes', 'Their bytes.', 'bytes'],
  ['seedmesh_archive_objects', 'The objects or files that hold them.', 'objects'],
  ['seedmesh_archive_backlog_bytes', 'Bytes that wait to be written to the archive.', 'backlogBytes'],
  ['seedmesh_archive_requests_total', "Requests to the archive's bucket or directory.", 'requests'],
  ['seedmesh_archive_request_failures_total', 'Those that failed.', 'failedRequests'],
]

const LATENCY_BUCKETS = [0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10]

/** The gateway's figures for Prometheus. No label takes its values from a peer, so none can grow. */
export function createMetrics(engine: GatewayEngine, sources: MetricSources): Metrics {
  const { blobs, cache, docs, pool, cluster, wire } = engine
  // A registry of its own: an app may have prom-client's global one, or several gateways.
  const registry = new Registry()
  const registers = [registry]
  const counter = (name: string, help: string, ...labelNames: string[]): Counter =>
    new Counter({ name: `seedmesh_${name}_total`, help, labelNames, registers })
  const polled = (name: string, help: string, read: () => Reading, label?: string): void => {
    const config = {
      name,
      help,
      labelNames: label ? [label] : [],
      registers,
      collect(): void {
        const reading = read()
        metric.reset()
        if (typeof reading === 'number') metric.inc(reading)
        else
          for (const [value, amount] of Object.entries(reading))
            metric.inc({ [label as string]: value }, amount)
      },
    }
    const metric: Pick<Counter, 'inc' | 'reset'> = name.endsWith('_total')
      ? new Counter(config)
      : new Gauge(config)
  }
  const byTransport = (): Reading => {
    const counts = Object.fromEntries(TRANSPORT_NAMES.map((name) => [name, 0]))
    for (const { transport } of pool.connections()) counts[transport] = (counts[transport] ?? 0) + 1
    return counts
  }
  const traffic = (way: 'sent' | 'received'): number =>
    Object.values(pool.traffic()).reduce((sum, each) => sum + each[way], 0)

  polled('seedmesh_build_info', 'The running version.', () => ({ [sources.version]: 1 }), 'version')
  polled('seedmesh_cache_used_bytes', 'Bytes charged to the cache.', () => cache.usedBytes)
  polled('seedmesh_cache_budget_bytes', 'The budget of the cache.', () => cache.budgetBytes)
  polled(
    'seedmesh_cache_protected_bytes',
    'Bytes that cannot be evicted.',
    () => cache.budgetBytes - cache.capacityBytes,
  )
  polled(
    'seedmesh_upload_space_used_bytes',
    'Bytes of uploads in progress.',
    () => cache.uploadSpaceBytes - cache.uploadCapacityBytes,
  )
  for (const [name, help, figure] of PIN_METRICS) polled(name, help, () => sources.pins()[figure])
  for (const [name, help, figure] of ARCHIVE_METRICS) polled(name, help, () => engine.archive.stats()[figure])
  polled('seedmesh_cache_hits_total', 'Blob reads served from the cache.', () => blobs.counters.hits)
  polled(
    'seedmesh_cache_misses_total',
    'Blob reads that the cache could not serve.',
    () => blobs.counters.misses,
  )
  polled('seedmesh_connections', 'Open connections.', byTransport, 'transport')
  polled('seedmesh_pending_sockets', 'Sockets that serve HTTP or are in a handshake.', sources.pendingSockets)
  polled('seedmesh_sent_bytes_total', 'Bytes sent to peers, without relayed ones.', () => traffic('sent'))
  polled('seedmesh_received_bytes_total', 'Bytes received from peers, without relayed ones.', () =>
    traffic('received'),
  )
  polled(
    'seedmesh_subscriptions',
    'Subscriptions to docs that peers hold here.',
    () => docs.subscriptions().downstream,
  )
  polled('seedmesh_relay_circuits', 'Open relayed connections.', sources.circuits)
  polled('seedmesh_relayed_bytes_total', 'Bytes relayed between peers.', sources.relayedBytes)
  polled('seedmesh_network_gateways', 'Other gateways in the routing table.', () => cluster.status().gateways)
  polled(
    'seedmesh_repair_backlog',
    'Keys that wait to be copied to a home.',
    () => cluster.status().repairBacklog,
  )
  polled('seedmesh_repaired_bytes_total', 'Bytes copied by repair.', () => cluster.status().repairedBytes)
  if (sources.certificate) {
    polled(
      'seedmesh_tls_certificate_expiry_timestamp_seconds',
      'When the TLS certificate expires, or 0 while there is none.',
      () => (sources.certificate?.validToMs ?? 0) / 1000,
    )
  }
  // prom-client's default set has names that promtool refuses, and starts monitors that cannot be stopped.
  polled('process_resident_memory_bytes', 'Resident memory.', () => process.memoryUsage.rss())
  polled('process_start_time_seconds', 'When the process started.', () =>
    Math.round(performance.timeOrigin / 1000),
  )
  polled('process_cpu_seconds_total', 'Processor time used.', () => {
    const { user, system } = process.cpuUsage()
    return (user + system) / 1e6
  })

  const evictions = counter('cache_evictions', 'Keys evicted for want of space.')
  const closes = counter('connection_closes', 'Connections that have closed.', 'reason')
  const refusals = counter('socket_refusals', 'Sockets turned away before they became connections.', 'reason')
  const dialFailures = counter('dial_failures', 'Dials that failed.', 'code')
  const failures = counter('request_failures', 'Requests answered with an error.', 'method', 'code')
  const latency = new Histogram({
    name: 'seedmesh_request_duration_seconds',
    help: 'Time taken to answer a request.',
    labelNames: ['method'],
    buckets: LATENCY_BUCKETS,
    registers,
  })
  cache.on('drop', ({ evicted }) => evicted && evictions.inc())
  pool.on('connection:close', ({ reason }) => closes.inc({ reason }))
  pool.on('dial:error', ({ error }) => dialFailures.inc({ code: error.code }))
  wire.on('served', ({ method, durationMs, code }) => {
    latency.observe({ method }, durationMs / 1000)
    if (code) failures.inc({ method, code })
  })

  return {
    countRefusal: (reason) => refusals.inc({ reason }),
    read: async () => ({ type: registry.contentType, text: await registry.metrics() }),
  }
}
