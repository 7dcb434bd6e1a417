import { systemClock } from '#core/base/clock.ts'
import { consoleLog } from '#core/base/console-log.ts'
import { createMemoryStore } from '#core/cache/memory-store.ts'
import type { Platform } from '#core/platform.ts'
import { browserCrypto } from './crypto.ts'
import { deleteBrowserStore, openBrowserStore } from './idb-store/index.ts'
import { refreshScript } from './script.ts'
import { lateTransport } from './transport/late.ts'
import { openUrls } from './urls/index.ts'

const DEFAULT_STORAGE = 'seedmesh'

export const browserPlatform: Platform = {
  clock: systemClock,
  crypto: browserCrypto,
  log: consoleLog,
  defaultStorage: DEFAULT_STORAGE,
  openStore: async (storage = DEFAULT_STORAGE, onDeleted = undefined) =>
    storage === false ? createMemoryStore() : openBrowserStore(storage, consoleLog, onDeleted),
  deleteStore: deleteBrowserStore,
  openTransport: lateTransport,
  refreshScript,
  openUrls,
  watchNetwork(fn) {
    const watching = new AbortController()
    const options = { signal: watching.signal }
    globalThis.addEventListener('online', fn, options)
    // A hidden tab's timers fire once a minute, so a retry may be long overdue. A worker has no document.
    globalThis.document?.addEventListener('visibilitychange', () => document.hidden || fn(), options)
    return () => watching.abort()
  },
}
