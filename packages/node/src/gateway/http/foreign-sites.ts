// Why a gateway with no public address refuses a request, by the rules of config/origins.ts.
import type { IncomingHttpHeaders } from 'node:http'
import { originRefusal } from '#core/access/gateway/policy.ts'
import type { GatewaySettings } from '../config/options.ts'
import { hostnameOf, OPAQUE_ORIGIN } from '../config/origins.ts'

export type SiteRules = Pick<GatewaySettings, 'publicAddress' | 'allowsOrigin' | 'isOwnHostname'>

export function hasOwnHost({ host }: IncomingHttpHeaders, rules: SiteRules): boolean {
  // Only a program that speaks HTTP/1.0 sends none.
  return host === undefined || rules.isOwnHostname(hostnameOf(`http://${host}`))
}

export function refusalOfHost(headers: IncomingHttpHeaders, rules: SiteRules): string | undefined {
  if (rules.publicAddress || hasOwnHost(headers, rules)) return undefined
  const host = headers.host?.slice(0, 200)
  return `This gateway answers only as localhost. To serve it as ${host}, set --public-address, or pass --allow-origin http://${host}.`
}

export function refusalOfPage(headers: IncomingHttpHeaders, rules: SiteRules): string | undefined {
  const origin = headers.origin ?? embedderOf(headers)
  if (rules.publicAddress || origin === undefined || rules.allowsOrigin?.(origin) !== false) return undefined
  return `The gateway refused this request. ${originRefusal(origin)}`
}

/**
 * A tag such as `<img>` sends no Origin, but the browser says that another site asks (Fetch Metadata). A link may
 * be followed, and the script may be loaded, so that its page can show why it is then refused.
 */
function embedderOf(headers: IncomingHttpHeaders): string | undefined {
  const { 'sec-fetch-site': site, 'sec-fetch-dest': destination, referer = '' } = headers
  if (site !== 'cross-site' || destination === 'document' || destination === 'script') return undefined
  return URL.canParse(referer) ? new URL(referer).origin : OPAQUE_ORIGIN
}
