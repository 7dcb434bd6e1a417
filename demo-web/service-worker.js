// Seedmesh's worker, which serves `peer.url()`, and a copy of the page for when its gateway is down.
// The network comes first, unless it hangs.
importScripts('seedmesh-worker.js')

const SHELF = `seedmesh-demo ${registration.scope}`
const FILES = `./ seedmesh.js icon.svg page.css room.css network.css main.js links.js room.js feed.js
  people.js composer.js uploads.js file-card.js shared-card.js network.js map.js cache.js diagnosis.js
  dom.js notices.js words.js`
  .split(/\s+/)
  .map((name) => new URL(name, location.href).href)

const PATIENCE_MS = 3000
/** Once one file has waited in vain, the others do not each wait again. */
let hangs = false

addEventListener('install', (event) => {
  event.waitUntil(caches.open(SHELF).then((shelf) => shelf.addAll(FILES)))
  skipWaiting()
})

addEventListener('fetch', (event) => {
  const [url] = event.request.url.split(/[?#]/)
  if (FILES.includes(url)) event.respondWith(freshOrKept(event.request, url))
})

async function freshOrKept(request, url) {
  const shelf = await caches.open(SHELF)
  const kept = await shelf.match(url)
  const fresh = fetch(request).then(
    (response) => {
      hangs = false
      if (response.ok) shelf.put(url, response.clone()).catch(() => {})
      // A proxy answers 502 for a gateway that is down.
      return response.status >= 500 && kept ? kept : response
    },
    () => kept ?? Response.error(),
  )
  if (!kept) return fresh
  if (hangs) return kept
  const late = new Promise((resolve) => setTimeout(resolve, PATIENCE_MS))
  const response = await Promise.race([fresh, late])
  hangs = !response
  return response ?? kept
}
