// Local Network Access: a browser asks its user before a site may reach this machine or its network.
import { scopeOfHost } from '#core/addresses/scope.ts'

const PERMISSIONS = { loopback: 'loopback-network', private: 'local-network', 'link-local': 'local-network' }

/** The permission that this page needs to reach `url`, if the browser has one for it. It goes by the hosts' names. */
export async function permissionFor(url: string): Promise<PermissionStatus | undefined> {
  const [own, target] = [location, new URL(url)].map((it) => scopeOfHost(it.hostname.replace(/[[\]]/g, '')))
  if (own !== 'public' || !target || target === 'public') return undefined
  return navigator.permissions?.query({ name: PERMISSIONS[target] as PermissionName }).catch(() => undefined)
}

/** What to do if a dial has failed without that permission. */
export function adviceOn({ name, state }: PermissionStatus): string | undefined {
  const needs = `A hosted page needs the browser's Local Network Access permission (${name}) for that address`
  if (state === 'granted') return undefined
  if (state === 'prompt')
    return `${needs}: allow it when asked. If the browser does not ask, check that the gateway is running.`
  return isSecureContext
    ? `${needs}, and it is denied: allow it in the site's settings.`
    : `${needs}, and only an https page can have it. Use https, or serve the page from localhost.`
}
