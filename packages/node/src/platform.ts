import { rename, rm } from 'node:fs/promises'
import { callSafely } from '#core/base/callbacks.ts'
import { systemClock } from '#core/base/clock.ts'
import { consoleLog } from '#core/base/console-log.ts'
import type { Log } from '#core/base/context.ts'
import { createMemoryTable } from '#core/cache/gateway/table.ts'
import { createMemoryStore } from '#core/cache/memory-store.ts'
import type { Platform } from '#core/platform.ts'
import type { Libp2pConfig } from '#core/transport/libp2p/config.ts'
import { nodeCrypto } from './crypto.ts'
import { nodeBuffers } from './discard.ts'
import { watchNetwork } from './network-watch.ts'
import { readPath } from './read-path.ts'
import { openTransport } from './transport/index.ts'

export function nodePlatform({
  log = consoleLog,
  libp2p,
}: {
  log?: Log
  libp2p?: Libp2pConfig
} = {}): Platform {
  return {
    clock: systemClock,
    crypto: nodeCrypto,
    buffers: nodeBuffers,
    log: guarded(log),
    async openStore(storage) {
      if (!storage) return { ...createMemoryStore(), table: createMemoryTable() }
      // Loaded on demand, so that a peer in memory needs no native module.
      const { openDiskStore } = await import('./disk-store/index.ts')
      return openDiskStore(storage, log)
    },
    async deleteStore(storage) {
      // Renamed first: a store that a crash has left half deleted would not open.
      const doomed = `${storage}.deleted`
      await rm(doomed, { recursive: true, force: true })
      await rename(storage, doomed)
      await rm(doomed, { recursive: true })
    },
    openTransport: (init) => openTransport(init, libp2p),
    watchNetwork,
    readPath,
  }
}

/** The app's logger may fail, as on a full disk. That must not undo the work that was being logged. */
function guarded(log: Log): Log {
  const at =
    (level: keyof Log): Log['info'] =>
    (fields, message) =>
      callSafely(() => log[level](fields, message), [])
  return { debug: at('debug'), info: at('info'), warn: at('warn') }
}
