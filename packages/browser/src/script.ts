// A browser runs `/seedmesh.mjs` from its cache without asking, so after a gateway's upgrade that copy is out of date.

/** The build writes its own hash here. */
const BUILD = 'seedmesh-build-000000000000'
const TIMEOUT_MS = 5000

/** See `Context.refreshScript`. In an app's own bundle there is nothing to refresh. */
export async function refreshScript(): Promise<boolean> {
  const url = import.meta.url
  if (!/^https?:.*\/seedmesh\.mjs$/.test(url)) return false
  try {
    const response = await fetch(url, { cache: 'no-cache', signal: AbortSignal.timeout(TIMEOUT_MS) })
    return response.ok && !(await response.text()).includes(BUILD)
  } catch {
    return false
  }
}
