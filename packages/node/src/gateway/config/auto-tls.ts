// The options of `tls: 'auto'`. Whatever a certificate authority would surely refuse is refused here, before
// it is contacted.
import { isIP } from 'node:net'
import { scopeOfHost } from '#core/addresses/scope.ts'
import { invalidArgument } from '#core/base/errors.ts'
import type { GatewayOptions } from '../api.ts'
import { canonicalIp, isLoopbackIp } from './ip-ranges.ts'
import type { PublicAddress } from './public-address.ts'

export const LETS_ENCRYPT = 'https://acme-v02.api.letsencrypt.org/directory'

/** A name with no dot, or under a top-level domain that is reserved for private use. */
const PRIVATE_NAME = /^[^.]+$|\.(localhost|local|internal|lan|home|test|example|invalid|arpa)$/

export interface AutoTls {
  /** The name or IP address that the certificate is for. */
  host: string
  /** The port at which others reach the gateway. */
  publicPort: number
  directoryUrl: string
  email: string | undefined
}

/** Also gives the public address with its port filled in, as no reverse proxy stands before such a gateway. */
export function readAutoTls(
  options: GatewayOptions,
  given: { publicAddress: PublicAddress | undefined; port: number | undefined },
  optionName: (option: keyof GatewayOptions) => string,
): { autoTls: AutoTls; publicAddress: PublicAddress } | undefined {
  const flag = `${optionName('tls')} auto`
  if (options.tls === undefined) {
    const stray = (['acmeDirectory', 'acmeEmail'] as const).find((name) => options[name] !== undefined)
    if (stray) throw invalidArgument(`${optionName(stray)} has no use without ${flag}.`)
    return undefined
  }
  const fromFiles = `${optionName('tlsCert')} and ${optionName('tlsKey')}`
  if (String(options.tls).trim().toLowerCase() !== 'auto') {
    throw invalidArgument(
      `${optionName('tls')} can only be "auto". For a certificate of your own, use ${fromFiles}.`,
    )
  }
  if (options.tlsCert !== undefined || options.tlsKey !== undefined) {
    throw invalidArgument(`Use ${flag}, or ${fromFiles}, not both.`)
  }
  const address = given.publicAddress
  const url = address?.kind === 'url' ? new URL(address.url) : undefined
  if (!address || url?.protocol === 'http:') {
    throw invalidArgument(
      `${flag} needs an https:// ${optionName('publicAddress')}, such as https://example.com.`,
    )
  }
  if (options.dataDir === undefined && options.archive === undefined) {
    throw invalidArgument(
      `${flag} needs ${optionName('dataDir')} or ${optionName('archive')}: a new certificate at every start would soon pass the authority's rate limits.`,
    )
  }
  const host = address.host.replace(/\.$/, '')
  const isPrivate = isIP(host) ? scopeOfHost(host) !== 'public' : PRIVATE_NAME.test(host)
  if (options.acmeDirectory === undefined && isPrivate) {
    throw invalidArgument(
      `Let's Encrypt gives certificates only for public names and addresses, and ${host} is not one. ` +
        `Use ${fromFiles}, or name your own authority with ${optionName('acmeDirectory')}.`,
    )
  }
  const publicPort = (address.kind === 'host' ? (address.port ?? given.port) : Number(url?.port)) || 443
  const autoTls = {
    host,
    publicPort,
    directoryUrl: parseDirectory(options.acmeDirectory ?? LETS_ENCRYPT, optionName('acmeDirectory')),
    email:
      options.acmeEmail === undefined ? undefined : parseEmail(options.acmeEmail, optionName('acmeEmail')),
  }
  const hasPath = url !== undefined && url.pathname !== '/'
  return { autoTls, publicAddress: hasPath ? address : { kind: 'host', host, port: publicPort } }
}

function parseDirectory(value: unknown, name: string): string {
  const text = String(value).trim()
  const url = URL.canParse(text) ? new URL(text) : undefined
  const ip = url && canonicalIp(url.hostname)
  const isLocal = url?.hostname === 'localhost' || (ip !== undefined && isLoopbackIp(ip))
  if (url?.protocol === 'https:' || (url?.protocol === 'http:' && isLocal)) return url.href
  throw invalidArgument(`${name} must be the https:// URL of an ACME directory, such as ${LETS_ENCRYPT}.`)
}

function parseEmail(value: unknown, name: string): string {
  const email = String(value)
    .trim()
    .replace(/^mailto:/i, '')
  if (/^[^\s@,<>]+@[^\s@,<>]+\.[^\s@,<>]+$/.test(email)) return email
  throw invalidArgument(`${name} must be one email address, not "${String(value)}".`)
}
