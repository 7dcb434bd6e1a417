import { randomBytes } from 'node:crypto'
import type { Socket } from 'node:net'
import { gatewayAccess } from '#core/access/gateway/index.ts'
import { readLimits } from '#core/access/gateway/limits.ts'
import { refusalLog } from '#core/access/refusal-log.ts'
import { Teardown } from '#core/base/async/teardown.ts'
import { hasCode, SeedmeshError } from '#core/base/errors.ts'
import { startGatewayEngine } from '#core/gateway.ts'
import { peerOf } from '#core/peer.ts'
import { readPeerId } from '#core/pool/app/network.ts'
import { mergeConfigs } from '#core/transport/libp2p/config.ts'
import { rememberBucket } from '../buckets/archive-location.ts'
import { findInstallation } from '../installation.ts'
import { nodePlatform } from '../platform.ts'
import { withBucketCopy } from './acme/bucket-copy.ts'
import { AutoCertificate } from './acme/index.ts'
import type { Gateway, GatewayOptions } from './api.ts'
import { openBucket, pinLimitsOf } from './archive.ts'
import { clusterOptions } from './cluster/index.ts'
import { type OptionNamer, readGatewayOptions } from './config/options.ts'
import { advertisedAddresses } from './config/public-address.ts'
import { verifyToken } from './config/signed-tokens.ts'
import { createTickets } from './http/admission.ts'
import { createFilesRoute } from './http/files-route.ts'
import { createReadRoute } from './http/read-route.ts'
import { createRoutes } from './http/routes.ts'
import { ShownPages } from './http/shown-pages.ts'
import { serveMirror } from './mirror/index.ts'
import { applyConfiguredPins } from './ops/configured-pins.ts'
import { createDrainer } from './ops/drain.ts'
import { logEvents } from './ops/event-log.ts'
import { createMetrics } from './ops/metrics.ts'
import { localAddress, writeOperatorFile } from './ops/operator-file.ts'
import { serveStatus } from './ops/status.ts'
import { takedownCalls } from './ops/takedown.ts'
import { ProtocolDemux } from './tcp/demultiplexer.ts'
import { listenTcp } from './tcp/listener.ts'
import { watchCertificate } from './tcp/tls-certificate.ts'
import { createInboundUpgrader } from './tcp/upgrader.ts'
import { createNatServices } from './udp/index.ts'

/** Wires a gateway together. `optionName` gives the name by which errors refer to an option. */
export async function startGateway(
  given: GatewayOptions | undefined,
  optionName: OptionNamer,
): Promise<Gateway> {
  const settings = readGatewayOptions(given, optionName)
  const { token, authorize, limits, relayLimits, networkKey, log: givenLog } = given ?? {}
  const { clock, log } = nodePlatform({ log: givenLog })
  const installation = findInstallation()
  const teardown = new Teardown(log)
  let stopping = false
  const isStopping = (): boolean => stopping

  try {
    const autoCertificate = settings.autoTls && new AutoCertificate(settings.autoTls, { clock, log })
    const certificate = settings.certificate
      ? teardown.own(await watchCertificate(settings.certificate, { clock, log, optionName }))
      : autoCertificate
    const listener = teardown.own(
      await listenTcp({ hosts: settings.hosts, port: settings.port, optionName }, log),
    )
    const { hosts, port } = listener
    const { publicAddress, allowsOrigin, isClosed, tokenKey, archive } = settings
    const advertised = advertisedAddresses(publicAddress, { hosts, port, tls: certificate !== undefined })
    const { url, multiaddrs: addresses } = advertised

    const inbound = createInboundUpgrader()
    const { proxies } = settings
    const shownPages = new ShownPages()
    const demux = teardown.own(
      new ProtocolDemux({
        clock,
        log,
        url,
        inbound,
        certificate,
        proxies,
        sites: settings,
        shownPages,
        isStopping,
      }),
    )
    const operatorToken = randomBytes(32).toString('base64url')
    const access = gatewayAccess({
      operatorToken,
      token,
      verifyToken: tokenKey && ((offered, nowMs) => verifyToken(tokenKey, offered, nowMs, url)),
      authorize,
      limits,
      // The demo page is at the gateway's own origin.
      allowsOrigin: allowsOrigin && ((origin) => allowsOrigin(origin) || origin === new URL(url).origin),
      originOf: (remoteAddress) => demux.originOf(remoteAddress),
    })
    const publicHost = publicAddress?.host
    const nat = createNatServices({
      ...settings.udp,
      hosts: settings.udp.hosts ?? hosts,
      port,
      publicHost,
      addresses,
      log,
      relayLimits,
    })
    const cluster = await clusterOptions({ networkKey, join: settings.join, addresses })
    const libp2p = mergeConfigs(inbound.libp2p, nat.libp2p, { announce: addresses })
    const bucket = await openBucket(settings, optionName, log)
    const parts = { access, nat: nat.role, cluster, limits, bucket, pins: pinLimitsOf(settings) }
    const platform = nodePlatform({ log: givenLog, libp2p })
    const engine = teardown.own(
      await startGatewayEngine(platform, settings.peer, parts).catch((error: unknown) => {
        if (!hasCode(error, 'STORAGE_FAILED')) throw error
        const bucketToo = archive ? `, and the bucket by ${optionName('archive')}` : ''
        const message = `${error.message} The directory is set by ${optionName('dataDir')}${bucketToo}.`
        throw new SeedmeshError(error.code, message, { cause: error.cause })
      }),
    )

    const { storage } = settings.peer
    if (storage && archive) await rememberBucket(storage, archive.label)
    const pins = engine.gatewayPins
    const version = installation?.version ?? 'unknown'
    logEvents(engine)
    serveMirror(engine, settings.mirror)
    serveStatus(engine, pins, { url, version }, archive?.label ?? (storage ? 'disk' : 'memory'))
    const drain = createDrainer(engine)
    const metrics = createMetrics(engine, {
      version,
      pins: pins.status,
      relayedBytes: () => nat.relayedBytes(),
      circuits: () => nat.circuits(),
      pendingSockets: () => demux.pendingSockets,
      certificate,
    })
    const logRefusal = refusalLog(engine.context, 'socket refused')
    demux.on('refused', (refusal) => {
      metrics.countRefusal(refusal.reason)
      logRefusal(refusal)
    })
    const tickets = createTickets(engine.access, readLimits(limits))
    const routes = createRoutes({
      readRoute: createReadRoute(engine, tickets),
      basePath: advertised.basePath,
      distDirectory: installation?.distDirectory,
      filesRoute: createFilesRoute({
        engine,
        tickets,
        readers: settings.fileReaders,
        shownPages,
        isForEveryone: !isClosed && !allowsOrigin && settings.fileReaders === 'anyone',
      }),
      isStopping,
      mayReadMetrics: ({ ip, viaUntrustedProxy }) => !viaUntrustedProxy && settings.metricsReaders.has(ip),
      metrics: metrics.read,
    })

    await teardown.own(nat).start(engine)
    const accept = (socket: Socket): void => demux.accept(socket, routes)
    const local = engine.cache.records
    const records = archive && settings.autoTls ? withBucketCopy(local, bucket, settings.autoTls.host) : local
    const acme = autoCertificate && (await teardown.own(autoCertificate).start({ records, listener, accept }))
    listener.serve(accept)
    await Promise.all([engine.cluster.joined, acme?.attempted])
    await pins.caughtUp()
    if (storage) {
      const address = localAddress(hosts, port, engine.context.id)
      teardown.defer(await writeOperatorFile(storage, { token: operatorToken, address, url, port }, log))
    }

    const peer = peerOf({
      ...engine,
      network: {
        ...engine.network,
        async disconnect(peerId) {
          engine.access.revoke(readPeerId(peerId))
          await engine.network.disconnect(peerId)
        },
      },
      async stop() {
        stopping = true
        listener.stop()
        if (!(await drain(settings.stopTimeoutMs))) log.info({}, 'stopped waiting for work in flight')
        await teardown.run()
      },
    })
    await applyConfiguredPins(engine, settings.pins)
    const multiaddrs = [...addresses.map((it) => `${it}/p2p/${peer.id}`), ...nat.webrtcDirectAddresses()]
    if (isClosed && publicAddress && url.startsWith('http:')) {
      log.warn(
        { url, use: multiaddrs[0] },
        'without TLS, leaves send their token only to an address with a peer id',
      )
    }
    const takedown = takedownCalls(engine.context, pins)
    return Object.assign(peer, takedown, { url, port, multiaddrs: Object.freeze(multiaddrs) })
  } catch (error) {
    await teardown.run()
    throw error
  }
}
