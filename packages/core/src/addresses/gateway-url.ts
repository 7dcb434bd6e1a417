import { invalidArgument, type SeedmeshError } from '../base/errors.ts'

const DEFAULT_PORT = '4001'
const MAX_LENGTH = 1024
const HOST_NAME = /^(?=.{1,253}$)(?:\w[\w-]{0,62}(?:\.|$))+$/
const PEER_ID = /^(?:12D3KooW|Qm|16Uiu2HA)[1-9A-HJ-NP-Za-km-z]{44,45}$/
/** The protocols whose value is case-sensitive. */
const KEEPS_CASE = ['p2p', 'certhash', 'http-path']

export type Fail = (why: string) => SeedmeshError

/**
 * Reads a gateway's address as people paste it, and returns its multiaddr: `host`, `host:port`, a
 * `ws`, `wss`, `http` or `https` URL, any of which may end in `/p2p/<peer id>`, or a multiaddr.
 * What is made of a URL is well formed. Of a multiaddr, only `check` can tell that.
 */
export function readGatewayAddress(
  input: unknown,
  check = (address: string, _fail: Fail) => address,
): string {
  const text = input instanceof URL ? input.href : typeof input === 'string' ? input.trim() : undefined
  const fail: Fail = (why) => {
    // Credentials and queries may be secrets, and errors end up in logs.
    const shown = text?.replace(/(^|\/)[^/]*@/, '$1…@').replace(/[?#].*/s, '…')
    return invalidArgument(
      `${shown === undefined ? `A value of type ${typeof input}` : JSON.stringify(shown.slice(0, 200))} is not a gateway address: ${why}. Give host:port, a URL such as "https://example.com", or a multiaddr.`,
    )
  }
  if (text === undefined) throw fail('it is neither text nor a URL')
  if (text === '') throw fail('it is empty')
  if (text.length > MAX_LENGTH) throw fail('it is too long')
  if (/[\s,]/.test(text)) throw fail('it has a space or a comma in it, and several addresses go in a list')
  return checked(isMultiaddr(text) ? withPlainCase(text) : fromUrl(text, fail), fail, check)
}

export function isMultiaddr(input: unknown): boolean {
  return typeof input === 'string' && /^\s*\/(?!\/)/.test(input)
}

function withPlainCase(text: string): string {
  const parts = text.replace(/\/+$/, '').split('/')
  return parts
    .map((part, i) => (KEEPS_CASE.includes(parts[i - 1]?.toLowerCase() ?? '') ? part : part.toLowerCase()))
    .join('/')
}

function fromUrl(text: string, fail: Fail): string {
  const [, scheme, authority = '', rest] = /^(?:([a-z][\w+.-]*):\/\/|\/\/)?([^/?#]*)(.*)$/i.exec(text) ?? []
  if (scheme && !/^(?:ws|http)s?$/i.test(scheme)) throw fail('the scheme must be ws, wss, http or https')
  if (authority === '') throw fail('it names no host')
  if (authority.includes('@')) throw fail('it has a user name or password, so use the token option instead')
  if (/^\d+$/.test(authority)) throw fail(`it names no host, so try "localhost:${authority}"`)
  const bareIp6 = /^[\da-f]*:[\da-f]*:[\da-f:.]*$/i.test(authority)
  const hostAndPort = bareIp6 ? `[${authority}]` : authority
  // URL drops a port that is its scheme's default, so the port is read from the text.
  const [, name, givenPort] = /^(\[.*\]|[^:]*)(?::(\d{1,5}))?$/.exec(hostAndPort) ?? []
  if (name === undefined) throw fail('the port must be a number from 1 to 65535')
  let url: URL
  try {
    url = new URL(`http://${name}${rest}`)
  } catch {
    throw fail('its host is neither a name nor an IP address')
  }
  if (url.search) throw fail('it has a query, which a gateway does not take')

  const secure = scheme ? /^(?:wss|https)$/i.test(scheme) : Number(givenPort) === 443
  const port = givenPort ?? (scheme ? (secure ? '443' : '80') : DEFAULT_PORT)
  const { hostname } = url
  const isIp4 = /^[\d.]+$/.test(hostname)
  // URL reads "10.1" as 10.0.0.1 and "010.0.0.1" as 8.0.0.1, which nobody means.
  if (isIp4 && hostname !== name) throw fail('an IPv4 address has four decimal numbers')
  const host = hostname.startsWith('[')
    ? `/ip6/${hostname.slice(1, -1)}`
    : `/${isIp4 ? 'ip4' : 'dns'}/${hostname}`
  const [, path = '', peer = ''] = /^(.*?)(?:\/seedmesh\.js|(\/p2p\/[^/]+))?\/*$/.exec(url.pathname) ?? []
  const folder = path.replace(/^\/+|\/+$/g, '')
  const subPath = folder ? `/http-path/${encodeURIComponent(folder)}` : ''
  return `${host}/tcp/${Number(port)}${secure ? '/tls' : ''}/ws${subPath}${peer}`
}

function checked(text: string, fail: Fail, check: (address: string, fail: Fail) => string): string {
  const port = /\/(?:tcp|udp)\/([^/]*)/.exec(text)?.[1]
  if (port !== undefined && !(/^[1-9]\d*$/.test(port) && Number(port) <= 65535)) {
    throw fail('the port must be a number from 1 to 65535')
  }
  const peerId = /\/p2p\/([^/]*)$/.exec(text)?.[1]
  if (peerId !== undefined && !PEER_ID.test(peerId)) {
    throw fail('its peer id is mistyped or cut short, and upper and lower case matter in it')
  }
  const address = check(text, fail)
  const [, name = '', value = ''] = address.split('/')
  if (name.startsWith('dns') && !HOST_NAME.test(value)) throw fail('its host is not a valid name')
  if (value === '0.0.0.0' || value === '::') {
    throw fail("that host means every interface to a listener, so give localhost or the machine's address")
  }
  if (address.length > MAX_LENGTH) throw fail('it is too long')
  return address
}
