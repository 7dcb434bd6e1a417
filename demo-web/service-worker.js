// Seedmesh's worker, which serves `peer.url()`, and a copy of the page for when its gateway is down.
// The network always comes first.
importScripts('seedmesh-worker.js')

const SHELF = `seedmesh-demo ${registration.scope}`
const FILES = `./ seedmesh.js icon.svg page.css room.css network.css main.js links.js room.js feed.js
  people.js composer.js uploads.js file-card.js shared-card.js network.js map.js cache.js diagnosis.js
  dom.js notices.js words.js`
  .split(/\s+/)
  .map((name) => new URL(name, location.href).href)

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
  const response = await fetch(request).catch(() => Response.error())
  if (response.ok) shelf.put(url, response.clone()).catch(() => {})
  // A proxy answers 502 for a gateway that is down.
  const isDown = response.type === 'error' || response.status >= 500
  return (isDown && (await shelf.match(url))) || response
}
