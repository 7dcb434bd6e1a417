import { ipOf, scopeOfHost, subscriberOf } from './scope.ts'

/** What all of this machine's own addresses count as. */
export const LOOPBACK = 'loopback'

/** What limits per address count by: an IPv4 address or an IPv6 /64. A relayed connection has none. */
export function sourceOf(remoteAddress: string): string | undefined {
  const ip = ipOf(remoteAddress)
  return ip && (scopeOfHost(ip) === 'loopback' ? LOOPBACK : subscriberOf(ip))
}
