import { fromUtf8, utf8 } from '#core/base/bytes.ts'
import { messageOf, SeedmeshError } from '#core/base/errors.ts'
import type { Key } from '#core/base/keys.ts'
import type { Cache } from '#core/cache/contract.ts'
import type { Engine } from '#core/engine.ts'
import { Keeper } from '#core/pins/keeper.ts'
import { localOwner } from '#core/pins/local.ts'

/** In stored format 1, the keys that the last start named. */
const RECORD = 'gateway-pins'

/**
 * Keeps the keys that the `pin` option names, and releases those that it no longer does. Resolves without
 * waiting for the keys, which are sought until found.
 */
export async function applyConfiguredPins(engine: Engine, keys: readonly Key[]): Promise<void> {
  const { log, stopping } = engine.context
  await migrateFormat1(engine.cache)
  const named = new Set(keys)
  const owner = localOwner(engine, 'configured', (key) => named.has(key))
  const lastFaults = new Map<Key, string>()
  const warnOnce = (key: Key, error: unknown): void => {
    const reason = error instanceof SeedmeshError ? error.code : messageOf(error)
    if (stopping.aborted || lastFaults.get(key) === reason) return
    lastFaults.set(key, reason)
    log.warn({ key, reason, detail: messageOf(error) }, 'could not pin a key, and will keep trying')
  }
  const keeper = new Keeper(engine, {
    ...owner,
    fetch: (key, signal) =>
      owner.fetch(key, signal).catch((error) => {
        warnOnce(key, error)
        throw error
      }),
    changed(key) {
      owner.changed(key)
      log.info({ key }, named.has(key) ? 'pinned' : 'unpinned a key that is no longer named')
    },
  })
  await Promise.all(keeper.unwanted().map((key) => keeper.release(key)))
  for (const key of named) keeper.seek(key)
}

/** Format 1 had one flag for both kinds of pin. As it did, this takes a named key's pin to be the option's. */
async function migrateFormat1(cache: Cache): Promise<void> {
  const bytes = await cache.records.get(RECORD)
  const keys: Key[] = bytes ? JSON.parse(fromUtf8(bytes)).keys : []
  if (keys.length === 0) return
  const change = {
    cause: { kind: 'update' },
    flags: { pinned: false, configured: true },
    sync: true,
  } as const
  await Promise.all(keys.filter((key) => cache.peek(key)?.pinned).map((key) => cache.write(key, change)))
  await cache.records.set(RECORD, utf8(JSON.stringify({ version: 1, keys: [] })))
}
