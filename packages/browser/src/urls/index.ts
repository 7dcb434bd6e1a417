// `peer.url()` in a page. find-worker.ts gets the service worker, whose script is worker.ts, and feed.ts answers
// its requests from the peer. Where there can be no worker, blob-url.ts reads the file into memory.
import { onAbort } from '#core/base/async/abort.ts'
import type { OpenUrls } from '#core/files/url.ts'
import { blobUrl } from './blob-url.ts'
import { feed, type Served } from './feed.ts'
import { type Found, findWorker } from './find-worker.ts'
import type { ToPage } from './protocol.ts'

/**
 * By token. A URL holds no key, since a browser that bypasses the worker sends it to the app's server. This is
 * shared by the page's peers, so that the URL of one that has stopped gets an answer too.
 */
const targets = new Map<string, Served>()
let isListening = false

export const openUrls: OpenUrls = ({ stopping }, script) => {
  const tokens = new Map<string, string>()
  const blobUrls = new Map<string, string>()
  let finding: Promise<Found> | undefined
  onAbort(stopping, () => {
    for (const token of tokens.values()) targets.delete(token)
    for (const url of blobUrls.values()) URL.revokeObjectURL(url)
  })

  return async (target, call) => {
    // Looked for again by each later call, since the app may have changed its worker meanwhile.
    finding ??= findWorker(script).finally(() => {
      finding = undefined
    })
    const found = await finding
    call.signal.throwIfAborted()
    if ('why' in found) {
      const resume = call.pause()
      const id = `${target.id}/${target.path}`
      const url = blobUrls.get(id) ?? (await blobUrl(target, call, found.why).finally(resume))
      // Another call may have read the same file at the same time.
      if (!blobUrls.has(id)) blobUrls.set(id, url)
      else if (blobUrls.get(id) !== url) URL.revokeObjectURL(url)
      return blobUrls.get(id) as string
    }
    if (!isListening) listen()
    const token = tokens.get(target.id) ?? crypto.randomUUID().replaceAll('-', '')
    const url = found.base + token
    tokens.set(target.id, token)
    targets.set(token, { target, url })
    return target.path === undefined
      ? url
      : `${url}/${encodeURIComponent(target.path).replaceAll('%2F', '/')}`
  }
}

function listen(): void {
  isListening = true
  navigator.serviceWorker.addEventListener('message', (event: MessageEvent<ToPage | null>) => {
    const {
      data,
      ports: [port],
    } = event
    if (!port || data?.seedmesh !== 'request') return
    const answer = (): void => {
      // A second copy of this script in the page hears the same event, and finds this mark on it.
      if ('isAnswered' in event) return
      Object.assign(event, { isAnswered: true })
      void feed(port, data, targets.get(data.token))
    }
    // An unknown token is refused only after that copy has had its turn.
    if (targets.has(data.token)) answer()
    else setTimeout(answer)
  })
  navigator.serviceWorker.startMessages()
}
