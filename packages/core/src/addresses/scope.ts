// Parses, formats and classifies addresses, with no I/O. This file has an address's scope (how widely it
// is routable), which decides who may tell us to dial it. votes.ts works out our own public address.

const SCOPES = ['loopback', 'link-local', 'private', 'public'] as const
/** From the narrowest to the widest. */
export type AddressScope = (typeof SCOPES)[number]

const IPV4 = /^\d+\.\d+\.\d+\.\d+$/

// Tried in order, on a host in its canonical spelling.
const IPV4_RULES: [RegExp, AddressScope | undefined][] = [
  [/^(0|22[4-9]|2[3-5]\d)\./, undefined],
  [/^127\./, 'loopback'],
  [/^169\.254\./, 'link-local'],
  [/^(10|192\.168|172\.(1[6-9]|2\d|3[01])|100\.(6[4-9]|[7-9]\d|1[01]\d|12[0-7]))\./, 'private'],
]
const IPV6_RULES: [RegExp, AddressScope | undefined][] = [
  [/^::1$/, 'loopback'],
  [/^(:|0:|ff\w\w:)/, undefined],
  [/^fe[89ab]\w:/, 'link-local'],
  [/^f[c-e]\w\w:/, 'private'],
]
const NAME_RULES: [RegExp, AddressScope | undefined][] = [
  [/(^|\.)localhost$/, 'loopback'],
  [/^[^.]+$|\.(local|internal|home\.arpa)$/, 'private'],
]

/**
 * One spelling for each host. The URL parser knows every disguise that a socket would accept, such
 * as `2130706433` or `0x7f.1` for 127.0.0.1. An IPv4 address wrapped in IPv6 is unwrapped.
 */
export function canonicalHost(host: string): string | undefined {
  if (!/^[\w.:-]+(%.+)?$/.test(host)) return undefined
  let name: string
  try {
    name = new URL(`http://${host.includes(':') ? `[${host.split('%')[0]}]` : host}`).hostname
  } catch {
    return undefined
  }
  const wrapped = /^\[::ffff:(\w+):(\w+)\]$/.exec(name)
  if (!wrapped) return name.replace(/^\[|\]$|\.$/g, '')
  const groups = wrapped.slice(1).map((group) => Number.parseInt(group, 16))
  return groups.flatMap((group) => [group >> 8, group & 255]).join('.')
}

export function isIp(host: string): boolean {
  return IPV4.test(host) || host.includes(':')
}

/** Undefined unless it names a single machine: so for a wildcard, a multicast group or an invalid host. */
export function scopeOfHost(given: string | undefined): AddressScope | undefined {
  const host = given && canonicalHost(given)
  if (!host) return undefined
  const rules = IPV4.test(host) ? IPV4_RULES : host.includes(':') ? IPV6_RULES : NAME_RULES
  const rule = rules.find(([pattern]) => pattern.test(host))
  return rule ? rule[1] : 'public'
}

/** The IP address or name that a multiaddr starts with. For a relayed address that is the relay's. */
export function hostOf(address: string): string | undefined {
  const host = /^(?:\/ip6zone\/[^/]+)?\/(?:ip[46]|dns[46]?)\/([^/]+)/.exec(address)?.[1]
  return host && canonicalHost(host)
}

export function scopeOf(address: string): AddressScope | undefined {
  return scopeOfHost(hostOf(address))
}

export function isRelayed(address: string): boolean {
  return address.includes('/p2p-circuit')
}

/** The IP address of the peer itself: none for a name, and none behind a relay. */
export function ipOf(address: string): string | undefined {
  const host = isRelayed(address) ? undefined : hostOf(address)
  return host && isIp(host) ? host : undefined
}

/** The multiaddr of an IP address alone. */
export function addressOfIp(ip: string): string {
  return `/ip${ip.includes(':') ? 6 : 4}/${ip}`
}

/**
 * Whether a peer connected from `fromAddress` may have us dial `address`: only if its scope is at least
 * as wide as the peer's own, so that a remote peer cannot aim us at our LAN. A relayed peer counts as
 * public.
 */
export function mayDial(address: string, fromAddress: string): boolean {
  const scope = scopeOf(address)
  const from = (isRelayed(fromAddress) ? undefined : scopeOf(fromAddress)) ?? 'public'
  return scope !== undefined && SCOPES.indexOf(scope) >= SCOPES.indexOf(from)
}

/** The block that one operator commonly holds: a /24 or a /48. A name stands for itself. */
export function prefixOf(host: string): string {
  return IPV4.test(host) ? host.replace(/\d+$/, '0/24') : ipv6Prefix(host, 3)
}

/** What one customer commonly holds, and so what a limit per IP address counts: the address, or its /64. */
export function subscriberOf(ip: string): string {
  return ipv6Prefix(ip, 4)
}

function ipv6Prefix(host: string, groups: number): string {
  if (!host.includes(':')) return host
  const zeros = ':0'.repeat(8 - host.split(':').filter(Boolean).length)
  const all = host.replace('::', `${zeros}:`).split(':').filter(Boolean)
  return `${all.slice(0, groups).join(':')}::/${groups * 16}`
}
