// Which pages, and which names of the gateway, are served. Any site can have a visitor's browser call localhost,
// or point a name of its own at it (DNS rebinding), so a loopback address alone keeps no site out.
import { invalidArgument } from '#core/base/errors.ts'
import { canonicalIp, isLoopbackIp } from './ip-ranges.ts'

/** The entries of `allowOrigin`. */
export interface OriginList {
  /** It has `*`. */
  hasAll: boolean
  hasOrigin(origin: string): boolean
  /** Whether one of the origins is at this host, on any port. */
  hasHostname(hostname: string): boolean
}

interface Site {
  protocol: string
  hostname: string
  port: string
  /** It stands for the subdomains of `hostname`. */
  isWildcard: boolean
}

/** What a browser sends for a page from the disk, and for a sandboxed frame of any site. */
export const OPAQUE_ORIGIN = 'null'

/** Reads origins as people paste them. `https://*.example.com` stands for every subdomain. */
export function parseOrigins(entries: readonly string[], name: string): OriginList {
  const hasAll = entries.includes('*')
  const sites = entries.filter((it) => it !== '*' && it !== OPAQUE_ORIGIN).map((it) => parseSite(it, name))
  const isAt = (site: Site, hostname: string): boolean =>
    site.isWildcard ? hostname.endsWith(`.${site.hostname}`) : hostname === site.hostname
  return {
    hasAll,
    hasOrigin(origin) {
      if (hasAll || entries.includes(origin)) return true
      if (!URL.canParse(origin)) return false
      const { protocol, hostname, port } = new URL(origin.toLowerCase())
      return sites.some((site) => site.protocol === protocol && site.port === port && isAt(site, hostname))
    },
    hasHostname: (hostname) => hasAll || sites.some((site) => isAt(site, hostname)),
  }
}

/** Empty if `url` is not one. */
export function hostnameOf(url: string): string {
  return URL.canParse(url) ? new URL(url).hostname : ''
}

/** Whether this machine alone can answer at a URL's hostname. RFC 6761 reserves the names under `localhost`. */
export function isLocalHostname(hostname: string): boolean {
  return /(^|\.)localhost\.?$/.test(hostname) || isLoopbackIp(canonicalIp(hostname) ?? '')
}

function parseSite(entry: string, name: string): Site {
  const [, scheme, wildcard, rest] = /^([a-z][a-z\d+.-]*:\/\/)(\*\.)?([^/?#*@]+)\/?$/i.exec(entry) ?? []
  if (scheme === undefined || !URL.canParse(`${scheme}${rest}`)) {
    throw invalidArgument(
      `${name} takes a scheme and a host with no path, such as https://app.example.com, ` +
        `https://*.example.com or http://localhost:5173, or null for pages from the disk, not "${entry}".`,
    )
  }
  // Not URL.origin, which is "null" for the schemes of extensions and packaged apps.
  const { protocol, hostname, port } = new URL(`${scheme}${rest}`.toLowerCase())
  return { protocol, hostname, port, isWildcard: wildcard !== undefined }
}
