import { isMultiaddr } from './addresses/gateway-url.ts'
import type { Peer } from './api.ts'
import { type Call, WAIT_OPTIONS, type WaitOptions } from './base/async/calls.ts'
import { invalidArgument, messageOf, SeedmeshError } from './base/errors.ts'
import { isDoc, parseAppKey } from './base/keys.ts'
import { onDemand } from './base/on-demand.ts'
import { checkOptions } from './base/option-names.ts'
import { isPinned } from './cache/row.ts'
import type { Engine } from './engine.ts'
import { parseFolderPath } from './files/target.ts'
import { startLeafEngine } from './leaf.ts'
import { mirrorFetch } from './mirror/index.ts'
import { isOnline, peerEvents } from './peer-events.ts'
import type { Platform } from './platform.ts'
import { type PeerOptions, readSettings } from './settings.ts'
import type { SpaceCalls } from './spaces/api.ts'
import { CALLS_AT_GATEWAY } from './spaces/index.ts'

/** How long `stop` waits for unacknowledged writes. Stored ones go out at the next start anyway. */
const STOP_FLUSH_MS = 2000
/** Writes in memory have no next start, so `stop` waits for them while they move, and this long when they stall. */
const STOP_STALL_MS = 10_000

// Runtimes without the symbol get the one that compilers fall back on for `await using`.
const asyncDispose: typeof Symbol.asyncDispose = (Symbol.asyncDispose ??
  Symbol.for('Symbol.asyncDispose')) as never

const multiaddrCode = onDemand('multiaddrs', () => import('./addresses/gateway-address.ts'))
const userCode = onDemand('accounts', () => import('./user.ts'))

export async function createPeerOn(platform: Platform, options?: PeerOptions): Promise<Peer> {
  const multiaddrs = [options?.gateways].flat().some(isMultiaddr) ? await multiaddrCode(platform) : undefined
  const settings = readSettings(options, multiaddrs?.parseGatewayAddress)
  const { user } = settings
  if (user === undefined) return peerOf(await startLeafEngine(platform, settings))
  const { startUserPeer } = await userCode(platform)
  return startUserPeer(platform, { ...settings, user }, options as PeerOptions, peerOf)
}

/** The public face of an engine. */
export function peerOf(engine: Engine & { spaces?: SpaceCalls }): Peer {
  const { context, cache, pool, blobs, files, docs, pins, nat } = engine

  async function run<T>(
    name: string,
    options: WaitOptions | undefined,
    work: (call: Call) => Promise<T>,
  ): Promise<T> {
    return context.calls.run(name, checkOptions(options, WAIT_OPTIONS, name), work)
  }

  async function flush(options?: WaitOptions): Promise<void> {
    await run('flush', options, (call) => Promise.all([blobs.flush(call), docs.flush(call)]))
  }

  async function flushAndStop(): Promise<void> {
    const patience = new AbortController()
    const cancel = context.clock.after(STOP_FLUSH_MS, () => {
      // A gateway that has answered a page over HTTP is about to be joined.
      const isJoining = engine.http?.isInUse && engine.http.traffic.received > 0
      if (cache.durable || !(isOnline(engine) || isJoining)) patience.abort(engine.gateways?.offlineError())
    })
    const flushed = flush({ signal: patience.signal, timeoutMs: STOP_STALL_MS }).catch((cause) => {
      if (cache.durable || engine.settings.gateways.length === 0) return
      const message = `This peer stopped with writes unsent, and has no storage to keep them. ${messageOf(cause)}`
      context.report(
        new SeedmeshError(cause instanceof SeedmeshError ? cause.code : 'OFFLINE', message, { cause }),
      )
    })
    context.calls.close()
    await flushed
    cancel()
    await engine.stop()
  }
  let stopping: Promise<void> | undefined
  const stop = (): Promise<void> => {
    stopping ??= flushAndStop()
    return stopping
  }

  return {
    id: context.id,
    author: docs.author,
    exportAuthor: () => docs.exportAuthor(),
    changePassword: needsUser('changePassword'),
    signOut: needsUser('signOut'),
    put: files.put,
    get: files.get,
    stream: files.stream,
    async stat(text, options) {
      const inFolder = parseFolderPath(text)
      if (inFolder?.path) return run('stat', options, (call) => files.stat(inFolder, call))
      const { key, ...rest } = parseAppKey(text)
      return run('stat', options, (call) =>
        isDoc(key) ? docs.stat(key, call) : files.stat({ key, ...rest }, call),
      )
    },
    putFiles: files.putFiles,
    list: files.list,
    url: files.url,
    fetch: mirrorFetch(engine),
    createDoc: docs.createDoc,
    openDoc: docs.openDoc,
    createLog: docs.createLog,
    openLog: docs.openLog,
    ...(engine.spaces ?? CALLS_AT_GATEWAY),
    ...pins,
    flush,
    cache: {
      entries: () =>
        Array.from(cache.entries(), (entry) => ({
          key: entry.key,
          bytes: entry.bytes,
          lastAccess: entry.lastAccessMs,
          pinned: isPinned(entry),
        })),
    },
    status: () => ({
      online: isOnline(engine),
      durable: cache.durable,
      cache: { budget: cache.budgetBytes, used: cache.usedBytes },
      traffic: pool.traffic(),
    }),
    network: engine.network,
    addresses: nat.addresses,
    diagnose: (options) => run('diagnose', options, (call) => nat.diagnose(call.signal)),
    on: peerEvents(engine),
    stop,
    [asyncDispose]: stop,
  }
}

function needsUser(name: string): () => Promise<never> {
  return () =>
    Promise.reject(invalidArgument(`${name} needs a peer that was made with createPeer({ user }).`))
}
