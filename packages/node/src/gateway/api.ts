import type { Authorize, GatewayLimits } from '#core/access/gateway/index.ts'
import type { Peer } from '#core/api.ts'
import type { WaitOptions } from '#core/base/async/calls.ts'
import type { Log } from '#core/base/context.ts'
import type { RelayLimits } from '#core/nat/gateway/relay/limits.ts'
import type { Blocked, BlockOptions } from '#core/pins/api.ts'
import type { PoolOptions } from '#core/pool/options.ts'

/** The options of `createGateway`: the flags of `seedmesh gateway`, and a few that only code can give. */
export interface GatewayOptions {
  /**
   * The TCP port for peers and pages. 0 picks a free one.
   * @default 4001
   */
  port?: number
  /** The IP address to listen on. By default loopback, or every interface with a `publicAddress`. */
  host?: string
  /** Where the identity, the cache and the archive are. Without it they are in memory, and lost at a stop. */
  dataDir?: string
  /**
   * `s3://BUCKET/PREFIX`: keeps the archive in an S3-compatible bucket, which the gateways of a network share.
   * It reads `AWS_ACCESS_KEY_ID`, `AWS_SECRET_ACCESS_KEY`, `AWS_SESSION_TOKEN`, `AWS_REGION` and `AWS_ENDPOINT_URL`.
   */
  archive?: string | URL
  /**
   * The cache's budget: bytes, or text such as `'500MB'`.
   * @default '2GiB'
   */
  cache?: number | string | { budget?: number | string }
  /** Space for uploads in progress, beside `cache`. It also limits the size of a blob. By default as large as `cache`. */
  uploadSpace?: number | string
  /**
   * The most that is kept for one user, unless the token says otherwise. With 0, writes are only cached. By
   * default a tenth of `pinSpace`, but a gateway that has a `publicAddress` and admits anyone must be given one.
   */
  quota?: number | string
  /** The most that is kept for all users. By default nine tenths of the disk, or with `archive` 1 TB. */
  pinSpace?: number | string
  /** How others reach this gateway: `host`, `host:port`, or the URL of a reverse proxy. */
  publicAddress?: string | URL
  /** Other gateways of the same network. They need the same `networkKey`. */
  join?: string | URL | readonly (string | URL)[]
  /** The secret that the gateways of one network share. Without it a gateway stands alone. */
  networkKey?: string
  /** Keys to fetch and keep. One that a later start leaves out becomes ordinary cached data. */
  pin?: string | readonly string[]
  /** Closes the gateway to every peer that lacks this token. */
  token?: string
  /** Closes the gateway to every peer that lacks a token signed with this secret: see `signToken`. */
  tokenSecret?: string
  /** Decides what each peer may do. With `token` or `tokenSecret` as well, a peer must pass both. */
  authorize?: Authorize
  /**
   * The origins of the pages that are served: `'null'` is a page from the disk, and `'*'` any. With no
   * `publicAddress`, pages from localhost always are. With one, the default is any. webrtc-direct carries no
   * origin, so it is on only where any page is served.
   */
  allowOrigin?: string | readonly string[]
  /** Limits per peer and per IP address. */
  limits?: GatewayLimits
  /** Limits on relayed connections. Rates may be text such as `'10MB'`. */
  relayLimits?: RelayLimits
  /**
   * `'auto'` gets a certificate for `publicAddress` by ACME, and keeps it renewed. That accepts the
   * authority's terms of service. It needs a `dataDir` or an `archive`, and makes the address's port the default `port`.
   */
  tls?: 'auto'
  /** The certificate authority for `tls: 'auto'`. By default, Let's Encrypt. */
  acmeDirectory?: string | URL
  /** A contact address for that authority. */
  acmeEmail?: string
  /** A PEM file with the certificate and its chain. It is read again when it changes. */
  tlsCert?: string
  /** A PEM file with the certificate's private key. */
  tlsKey?: string
  /** The addresses or CIDR ranges of the proxies whose `X-Forwarded-For` is believed. */
  trustProxy?: string | readonly string[]
  /**
   * The addresses or CIDR ranges that may read `/metrics`. By default loopback; but nobody if
   * `publicAddress` is a URL, since a proxy can make every client look local.
   */
  metricsAllow?: string | readonly string[]
  /**
   * Whether `/files/KEY` is served. By default it is to loopback; but to nobody if `publicAddress` is a URL.
   */
  serveFiles?: boolean
  /** The starts of the URLs, on your own servers or CDN, whose files the readers of `peer.fetch` may share. */
  mirror?: string | readonly string[]
  /** The IP address for STUN and webrtc-direct. By default, `host`. */
  udpHost?: string
  /** The UDP port for STUN. By default, the number of `port`. */
  stunPort?: number
  /** The UDP port for webrtc-direct. By default, `port` plus 20000. */
  webrtcDirectPort?: number
  /**
   * How long `stop()` waits for work in flight.
   * @default 10000
   */
  stopTimeoutMs?: number
  /** How connections are made, balanced and closed. */
  pool?: PoolOptions
  /** Takes the structured log: a pino logger fits. By default, warnings go to the console. */
  log?: Log
}

/** A peer that others connect to. Its `stop()` lets work in flight finish first. */
export interface Gateway extends Peer {
  /** What leaves give as `gateways`, and where `/seedmesh.js` is. It has no trailing slash. */
  // Always a string. It hides the method of that name, which only pages have, and the type keeps a Gateway a Peer.
  readonly url: string & Peer['url']
  /** The TCP port that it listens on. */
  readonly port: number
  /** Its dialable addresses, each ending in its peer id: WebSocket, then TCP and webrtc-direct if it has them. */
  readonly multiaddrs: readonly string[]
  /** Has every gateway of the network delete a key and its pins, and refuse it from then on. A folder needs `withFiles`. */
  block(key: string, options?: BlockOptions): Promise<Blocked>
  /** Lets the gateways store and serve a key again. Its pins stay deleted. */
  unblock(key: string, options?: WaitOptions): Promise<void>
}
