// Checks a gateway's options before anything starts. The other files here each parse one kind of value.
import { resolve } from 'node:path'
import { parseGatewayAddress } from '#core/addresses/gateway-address.ts'
import { GIB } from '#core/base/bytes.ts'
import { invalidArgument, SeedmeshError } from '#core/base/errors.ts'
import { type Key, parseKey } from '#core/base/keys.ts'
import { checkOptions, checkProtections } from '#core/base/option-names.ts'
import { parseSize } from '#core/base/sizes.ts'
import { readSettings, type Settings } from '#core/settings.ts'
import { TRANSPORT_NAMES } from '#core/transport/contract.ts'
import { parseS3Address, type S3Address } from '../../buckets/s3-address.ts'
import type { GatewayOptions } from '../api.ts'
import { parsePrefixes } from '../mirror/index.ts'
import { type AutoTls, readAutoTls } from './auto-tls.ts'
import { canonicalIp, type IpRanges, isLoopbackIp, parseIpRanges } from './ip-ranges.ts'
import { hostnameOf, isLocalHostname, parseOrigins } from './origins.ts'
import { type PublicAddress, parsePublicAddress } from './public-address.ts'
import { readTokenSecret } from './signed-tokens.ts'

/** An option's name as its user wrote it, for messages: `dataDir` in code, `--data-dir` on the command line. */
export type OptionNamer = (option: keyof GatewayOptions) => string

export interface CertificateFiles {
  cert: string
  key: string
}

/** The options that the gateway itself uses, checked. Each layer checks those that it is handed. */
export interface GatewaySettings {
  peer: Settings
  port: number
  hosts: string[]
  udp: { hosts?: string[]; stunPort?: number; webrtcDirectPort?: number }
  publicAddress: PublicAddress | undefined
  certificate: CertificateFiles | undefined
  autoTls: AutoTls | undefined
  proxies: IpRanges
  metricsReaders: IpRanges
  /** To whom `/files` is served. */
  fileReaders: 'anyone' | 'loopback' | 'nobody'
  /** The prefixes of the mirrored URLs. */
  mirror: string[]
  /** Undefined allows every page. */
  allowsOrigin: ((origin: string) => boolean) | undefined
  /** Whether a request's Host is a name of this gateway. */
  isOwnHostname(hostname: string): boolean
  /** Only some peers are admitted. */
  isClosed: boolean
  /** The key that tokens are signed with. */
  tokenKey: Uint8Array | undefined
  join: string[]
  pins: Key[]
  /** Without one, the archive is in the data directory. */
  archive: S3Address | undefined
  /** In bytes. Undefined for the default. */
  remotePins: { quota: number | undefined; pinSpace: number | undefined }
  stopTimeoutMs: number
}

export const DEFAULT_PORT = 4001

/** Without one of these a gateway is more open, or keeps less, so none may be named and unset. */
const PROTECTIONS = [
  'token',
  'tokenSecret',
  'authorize',
  'allowOrigin',
  'archive',
  'networkKey',
  'tls',
  'tlsCert',
  'tlsKey',
]
const NAMES = [
  ...PROTECTIONS,
  ...['port', 'host', 'udpHost', 'stunPort', 'webrtcDirectPort', 'publicAddress', 'join', 'trustProxy'],
  ...['dataDir', 'cache', 'uploadSpace', 'pin', 'pinSpace', 'quota', 'limits', 'relayLimits', 'pool'],
  ...['acmeDirectory', 'acmeEmail', 'serveFiles', 'mirror', 'metricsAllow', 'stopTimeoutMs', 'log'],
]

// Both, since `localhost` is one or the other from machine to machine.
const LOOPBACK_HOSTS = ['127.0.0.1', '::1']
const EVERY_INTERFACE = ['0.0.0.0', '::']

export function readGatewayOptions(
  given: GatewayOptions | undefined,
  optionName: OptionNamer,
): GatewaySettings {
  const options = checkOptions(given, NAMES, 'createGateway')
  checkProtections(options, PROTECTIONS, 'createGateway')
  const { cache = {}, log, stopTimeoutMs = 10_000 } = options
  const read = <T>(name: keyof GatewayOptions, parse: (value: unknown, name: string) => T): T | undefined =>
    options[name] === undefined ? undefined : parse(options[name], optionName(name))
  const list = (name: keyof GatewayOptions): string[] => read(name, parseList) ?? []
  const each = <T>(name: keyof GatewayOptions, parse: (text: string) => T): T[] => [
    ...new Set(list(name).map((text) => naming(optionName(name), () => parse(text)))),
  ]

  const typed = { publicAddress: read('publicAddress', parsePublicAddress), port: read('port', parsePort) }
  const { autoTls, publicAddress = typed.publicAddress } = readAutoTls(options, typed, optionName) ?? {}
  const hosts = read('host', parseHosts) ?? (publicAddress ? EVERY_INTERFACE : LOOPBACK_HOSTS)
  if (!publicAddress && !hosts.every(isLoopbackIp)) {
    throw invalidArgument(
      `A gateway that listens on ${hosts[0]} must know the address at which others reach it. ` +
        `Set ${optionName('publicAddress')} to that name or IP address, or to the URL of its reverse proxy.`,
    )
  }
  const cert = read('tlsCert', parsePath)
  const key = read('tlsKey', parsePath)
  if ((cert === undefined) !== (key === undefined)) {
    throw invalidArgument(`TLS needs both ${optionName('tlsCert')} and ${optionName('tlsKey')}.`)
  }
  if (options.token !== undefined && options.tokenSecret !== undefined) {
    throw invalidArgument(
      `With ${optionName('tokenSecret')} a gateway admits only signed tokens. Leave out ${optionName('token')}.`,
    )
  }
  const join = each('join', parseGatewayAddress)
  if (join.length > 0 && options.networkKey === undefined) {
    throw invalidArgument(
      `${optionName('join')} needs ${optionName('networkKey')}, the same on every gateway.`,
    )
  }
  if (typeof stopTimeoutMs !== 'number' || !(stopTimeoutMs >= 0)) {
    throw invalidArgument(`${optionName('stopTimeoutMs')} must be a number of milliseconds, 0 or more.`)
  }
  if (log !== undefined && [log?.debug, log?.info, log?.warn].some((it) => typeof it !== 'function')) {
    throw invalidArgument('log must have the methods debug, info and warn, as a pino logger does.')
  }
  const { budget = 2 * GIB } =
    typeof cache === 'object' ? checkOptions(cache, ['budget'], 'cache') : { budget: cache }
  const budgetBytes = parseSize(budget, optionName('cache'))
  const isClosed = Boolean(options.token || options.tokenSecret || options.authorize)
  // Identities cost nothing, so on a gateway that admits the world, a stranger could fill the pin space for good.
  if (publicAddress && !isClosed && options.quota === undefined) {
    throw invalidArgument(
      `This gateway would keep what anybody on the internet sends it. Close it with ${optionName('tokenSecret')} or ${optionName('token')}, ` +
        `or set ${optionName('quota')} to what each visitor may keep, such as 100MB, or to 0 for a cache alone.`,
    )
  }
  const origins = parseOrigins(list('allowOrigin'), optionName('allowOrigin'))
  const allowsEveryPage = origins.hasAll || (publicAddress && options.allowOrigin === undefined)
  if (!allowsEveryPage && options.allowOrigin === undefined && options.webrtcDirectPort !== undefined) {
    throw invalidArgument(
      `webrtc-direct lets the pages of every site in. To have it without a public address, set ${optionName('allowOrigin')} to "*".`,
    )
  }
  const serveFiles = read('serveFiles', parseBoolean)
  // A reverse proxy can make every client look local.
  const servesLoopback = serveFiles !== false && publicAddress?.kind !== 'url'
  const metricsReaders =
    read('metricsAllow', parseList) ?? (publicAddress?.kind === 'url' ? [] : ['loopback'])

  return {
    peer: {
      ...readSettings({
        storage: read('dataDir', parsePath) ?? false,
        cache: { budget: budgetBytes },
        // A page's origin does not travel over webrtc-direct, which would be a way round the list.
        transports: TRANSPORT_NAMES.filter((name) => name !== 'webrtc-direct' || allowsEveryPage),
        pool: options.pool,
      }),
      uploadSpaceBytes: read('uploadSpace', parseSize),
    },
    port: typed.port ?? autoTls?.publicPort ?? DEFAULT_PORT,
    hosts,
    udp: {
      hosts: read('udpHost', parseHosts),
      stunPort: read('stunPort', parsePort),
      webrtcDirectPort: read('webrtcDirectPort', parsePort),
    },
    publicAddress,
    certificate: cert && key ? { cert, key } : undefined,
    autoTls,
    proxies: parseIpRanges(list('trustProxy'), optionName('trustProxy')),
    fileReaders: serveFiles ? 'anyone' : servesLoopback ? 'loopback' : 'nobody',
    mirror: parsePrefixes(list('mirror'), optionName('mirror')),
    metricsReaders: parseIpRanges(metricsReaders, optionName('metricsAllow')),
    allowsOrigin: allowsEveryPage
      ? undefined
      : (origin) => origins.hasOrigin(origin) || (!publicAddress && isLocalHostname(hostnameOf(origin))),
    isOwnHostname: (name) =>
      isLocalHostname(name) ||
      origins.hasHostname(name) ||
      (canonicalIp(name) ?? name) === publicAddress?.host,
    isClosed,
    tokenKey: read('tokenSecret', readTokenSecret),
    join,
    pins: each('pin', (text) => parseKey(text)),
    archive: read('archive', parseS3Address),
    remotePins: { quota: read('quota', parseSize), pinSpace: read('pinSpace', parseSize) },
    stopTimeoutMs,
  }
}

/** Runs a parser that does not know which option it reads, and names that in its error. */
function naming<T>(name: string, parse: () => T): T {
  try {
    return parse()
  } catch (error) {
    if (!(error instanceof SeedmeshError)) throw error
    throw new SeedmeshError(error.code, `${name}: ${error.message}`)
  }
}

function parseList(value: unknown, name: string): string[] {
  return [value].flat().map((entry) => {
    if (typeof entry === 'string' || entry instanceof URL) return String(entry).trim()
    throw invalidArgument(`${name} must be a string or a list of strings.`)
  })
}

function parsePort(value: unknown, name: string): number {
  // As text too, so that `port: process.env.PORT` works.
  if (/^\d{1,5}$/.test(String(value).trim()) && Number(value) <= 65535) return Number(value)
  throw invalidArgument(`${name} must be a whole number from 0 to 65535, not "${String(value)}".`)
}

function parseBoolean(value: unknown, name: string): boolean {
  if (typeof value === 'boolean') return value
  throw invalidArgument(`${name} must be true or false.`)
}

function parsePath(value: unknown, name: string): string {
  if (typeof value === 'string' && value.trim() !== '') return resolve(value)
  throw invalidArgument(`${name} must be a path.`)
}

function parseHosts(value: unknown, name: string): string[] {
  const text = String(value).trim().toLowerCase()
  const ip = canonicalIp(text)
  if (text === 'localhost') return LOOPBACK_HOSTS
  if (ip !== undefined) return ip === '::' ? EVERY_INTERFACE : [ip]
  throw invalidArgument(
    `${name} must be an IP address of this machine, such as 127.0.0.1 or 0.0.0.0, not "${text}".`,
  )
}
