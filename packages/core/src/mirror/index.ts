// Files on the operator's own servers, which readers share. The gateway says what key a URL has at present
// (protocol.ts). fetch.ts then reads that blob from the cache or from holders, with the URL itself (origin.ts) in the
// gateway's place. This file is all that an app loads before its first `peer.fetch`.
import { onDemand } from '../base/on-demand.ts'
import type { Mirror, MirrorDeps } from './fetch.ts'

const mirrorCode = onDemand('peer.fetch', () => import('./fetch.ts'))

export function mirrorFetch(deps: MirrorDeps): Mirror['fetch'] {
  let mirror: Mirror | undefined
  return async (input, options) => {
    const code = await mirrorCode().catch(() => undefined)
    if (!code) return fetch(input, options)
    mirror ??= new code.Mirror(deps)
    return mirror.fetch(input, options)
  }
}
