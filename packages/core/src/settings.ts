import { readToken } from './access/token.ts'
import { readUser } from './access/user-name.ts'
import { readGatewayAddress } from './addresses/gateway-url.ts'
import type { WaitOptions } from './base/async/calls.ts'
import { MIB } from './base/bytes.ts'
import { invalidArgument } from './base/errors.ts'
import { parseAuthorText } from './base/keys.ts'
import { checkName, checkOptions, checkProtections } from './base/option-names.ts'
import { parseSize } from './base/sizes.ts'
import { type PoolOptions, type PoolSettings, readPoolOptions } from './pool/options.ts'
import { type IceServer, TRANSPORT_NAMES, type TransportName } from './transport/contract.ts'

/** The options of `createPeer`. `signal` and `timeoutMs` are for signing in with a `password`. */
export interface PeerOptions extends WaitOptions {
  /**
   * One or several of: `host:port`, a `ws`, `wss`, `http` or `https` URL, a multiaddr. There is no
   * default: without one, the peer works from its own storage.
   */
  gateways?: string | URL | readonly (string | URL)[]
  /**
   * What a closed gateway asks for, or a function that gives a fresh one, also before the last one
   * expires. It is sent only over TLS, on loopback, to a configured peer id, or to a gateway that such a one vouches for.
   */
  token?: string | (() => string | Promise<string>)
  /** Gives this user storage and an author of their own. With a token that names a user, it must be that one. */
  user?: string
  /**
   * With `user`: signs in to an account at the gateways, or makes one, so that the author is the same on every
   * device. The device then stays signed in, with `user` alone, until `signOut()`.
   */
  password?: string | Uint8Array | ArrayBuffer
  /** A secret from `exportAuthor()`. By default, the one in storage. */
  author?: string
  /**
   * In a browser, the database name (`'seedmesh'`). In Node, a directory (memory by default).
   * `false` keeps everything in memory.
   */
  storage?: string | false
  cache?: {
    /**
     * Bytes, or text such as `'500MB'`.
     * @default '100MiB'
     */
    budget?: number | string
  }
  /**
   * `false` announces and serves nothing to other leaves. `{ bytesPerSecond }` caps uploads to them.
   * @default true
   */
  seed?: boolean | { bytesPerSecond?: number | string }
  /**
   * `false` makes no direct connections with other leaves, so that they never learn this IP address.
   * @default true
   */
  direct?: boolean
  /**
   * Where large reads come from. With `'speed'`, holders come first and the gateway fills what is left of this
   * peer's line. `'peers'` spares the gateway even when it is faster: it only tops a read up to 2 MiB/s.
   * @default 'speed'
   */
  prefer?: 'speed' | 'peers'
  /** In Node: multiaddrs to listen on. */
  listen?: string | readonly string[]
  /**
   * In Node: the URL of an HTTP proxy for WebSockets, `true` for `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY`,
   * or `false`. By default those variables count if Node's own `NODE_USE_ENV_PROXY` is on.
   */
  proxy?: string | URL | boolean
  /** The transports to use. By default, all that the runtime has. */
  transports?: readonly TransportName[]
  /** Extra STUN or TURN servers. By default only the gateways' own STUN is used. */
  iceServers?: readonly IceServer[]
  /** How connections are made, balanced and closed. */
  pool?: PoolOptions
  /**
   * In a page: where the app hosts `seedmesh/worker`, for `url()`. `false` registers and uses none.
   * @default '/seedmesh-worker.js'
   */
  serviceWorker?: string | URL | false
}

/** The options, checked and with every default filled in. */
export interface Settings {
  /** Multiaddrs. */
  readonly gateways: readonly string[]
  readonly token: PeerOptions['token']
  readonly user: string | undefined
  readonly author: string | undefined
  readonly storage: string | false | undefined
  readonly budgetBytes: number
  /** A gateway's space for uploads in progress, beside the budget. By default it is as large as the budget. */
  readonly uploadSpaceBytes?: number | undefined
  /** `bytesPerSecond` is `Infinity` without a cap. */
  readonly seed: false | { bytesPerSecond: number }
  readonly direct: boolean
  readonly prefer: 'speed' | 'peers'
  readonly listen: readonly string[]
  readonly proxy: PeerOptions['proxy']
  readonly transports: readonly TransportName[]
  readonly iceServers: readonly IceServer[]
  readonly pool: PoolSettings
  readonly serviceWorker: string | false
}

const PEER_OPTIONS = [
  'gateways',
  'token',
  'user',
  'password',
  'author',
  'storage',
  'cache',
  'seed',
  'direct',
  'prefer',
  'listen',
  'proxy',
  'transports',
  'iceServers',
  'pool',
  'serviceWorker',
  'signal',
  'timeoutMs',
] as const

/** Where a gateway may be given as a multiaddr, pass `parseGatewayAddress`. */
export function readSettings(
  given: PeerOptions | undefined,
  readAddress: (input: unknown) => string = readGatewayAddress,
): Settings {
  const options = checkOptions(given, PEER_OPTIONS, 'createPeer')
  // With another author than was meant, what a peer creates is writable by nobody once it has gone.
  checkProtections(options, ['author', 'user', 'password'], 'createPeer')
  const { token, user, author, storage, direct = true, prefer = 'speed' } = options
  if (token !== undefined && typeof token !== 'string' && typeof token !== 'function') {
    throw invalidArgument('token must be a string, or a function that gives one.')
  }
  if (options.password !== undefined && user === undefined) throw invalidArgument('A password needs a user.')
  if (storage !== undefined && storage !== false && (typeof storage !== 'string' || storage.trim() === '')) {
    throw invalidArgument('storage must be a database name or a directory, or false for memory.')
  }
  if (typeof direct !== 'boolean') throw invalidArgument('direct must be true or false.')
  checkName(prefer, ['speed', 'peers'], 'value of prefer')
  const listen = listOf(options.listen)
  if (listen.some((address) => typeof address !== 'string' || !address.trim().startsWith('/'))) {
    throw invalidArgument('listen takes multiaddrs, such as "/ip4/0.0.0.0/tcp/4002".')
  }
  const transports = listOf(options.transports ?? TRANSPORT_NAMES)
  for (const name of transports) checkName(name, TRANSPORT_NAMES, 'transport')
  const { budget = 100 * MIB } = checkOptions(options.cache, ['budget'], 'cache')
  return {
    gateways: [...new Set(listOf(options.gateways).map((it) => readAddress(it)))],
    token: typeof token === 'string' ? readToken(token) : token,
    user: user === undefined ? undefined : readUser(user),
    author: author === undefined ? undefined : parseAuthorText(author, 'secret', 'author'),
    storage,
    budgetBytes: parseSize(budget, 'cache.budget'),
    seed: readSeed(options.seed),
    direct,
    prefer,
    listen: listen.map((address) => address.trim()),
    proxy: options.proxy,
    transports,
    iceServers: listOf(options.iceServers).map(readIceServer),
    pool: readPoolOptions(options.pool),
    serviceWorker: readServiceWorker(options.serviceWorker),
  }
}

function readServiceWorker(where: PeerOptions['serviceWorker'] = '/seedmesh-worker.js'): string | false {
  if (where === false) return false
  if (where instanceof URL || (typeof where === 'string' && where !== '')) return String(where)
  throw invalidArgument("serviceWorker must be the URL of a script on the page's origin, or false.")
}

function readSeed(seed: PeerOptions['seed'] = true): Settings['seed'] {
  if (seed === false) return false
  const { bytesPerSecond } = checkOptions(seed === true ? {} : seed, ['bytesPerSecond'], 'seed')
  if (bytesPerSecond === undefined) return { bytesPerSecond: Number.POSITIVE_INFINITY }
  const rate = parseSize(bytesPerSecond, 'seed.bytesPerSecond')
  return rate === 0 ? false : { bytesPerSecond: rate }
}

function readIceServer(server: IceServer): IceServer {
  const urls = listOf(server?.urls)
  if (urls.length === 0 || !urls.every((url) => /^(stun|turn)s?:./.test(url))) {
    throw invalidArgument(
      'Each of iceServers must look like { urls: "stun:host:3478" }, with stun: or turn:.',
    )
  }
  // The last two are obsolete, and TURN services still send them.
  checkOptions(server, ['urls', 'username', 'credential', 'url', 'credentialType'], 'iceServers')
  if (urls.some((url) => url.startsWith('turn')) && !(server.username && server.credential)) {
    throw invalidArgument('A TURN server in iceServers needs a username and a credential.')
  }
  return server
}

function listOf<T>(value: T | readonly T[] | undefined): T[] {
  if (value === undefined) return []
  return Array.isArray(value) ? [...value] : [value as T]
}
