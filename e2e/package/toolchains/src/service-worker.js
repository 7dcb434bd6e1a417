import 'seedmesh/worker'

skipWaiting()
addEventListener('activate', () => clients.claim())
