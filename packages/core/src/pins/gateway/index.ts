// Remote pins and blocks on a gateway, which has three parts to play. coordinator.ts serves the users that have
// joined it. accounts.ts serves the users whose home it is, and home.ts the keys, whose data keeper.ts keeps.
// records/ is what they store, and cluster/ keeps that in step with the other gateways.

import type { Backoff } from '../../base/async/backoff.ts'
import { retry } from '../../base/async/retry.ts'
import { every } from '../../base/clock.ts'
import type { Key } from '../../base/keys.ts'
import { RecordStore } from '../../routing/gateway/records/store.ts'
import type { GatewayPins, GatewayPinsDeps, PinLimits } from '../contract.ts'
import { serveAccounts } from './accounts.ts'
import { serveAdmin } from './admin.ts'
import { PinReplication } from './cluster/index.ts'
import { Coordinator } from './coordinator.ts'
import { DocCharges } from './doc-pins.ts'
import { serveHome } from './home.ts'
import { HomeKeeper } from './keeper.ts'
import { serveOtherPins } from './other-pins.ts'
import type { PinParts } from './parts.ts'
import { PinIndex } from './records/pin-index.ts'
import { isBlock, pinRows } from './records/record.ts'
import { PinSpace } from './space.ts'
import { spacePins } from './space-pins.ts'
import { Takedown } from './takedown.ts'
import { adopt } from './upgrade.ts'
import { nameOfUser, Users } from './users.ts'

const RETRY: Backoff = { initialDelayMs: 250, maxDelayMs: 2000, jitter: 0.2 }

/** By default the pin space is half of the cache, and one user may fill it. */
export async function gatewayPins(
  deps: GatewayPinsDeps,
  options: Partial<PinLimits> = {},
): Promise<GatewayPins & { isPinned(key: Key, stamp: number): Promise<boolean> }> {
  const pinSpace = options.pinSpace ?? Math.floor(deps.cache.budgetBytes / 2)
  const pinIndex = new PinIndex(deps.context.clock)
  pinIndex.set.events.on('write', ({ record, removed }) => {
    if (isBlock(record)) deps.context.blocked.set(record.root, !removed && !record.ended)
  })
  try {
    const store = new RecordStore(deps, pinIndex.set, pinRows(deps.context.crypto))
    await store.load()
    await store.migrateFrom(deps.cache.table)
    return await assemble(deps, { pinSpace, quota: options.quota ?? pinSpace }, pinIndex, store)
  } catch (error) {
    pinIndex.stop()
    throw error
  }
}

async function assemble(
  deps: GatewayPinsDeps,
  limits: PinLimits,
  pinIndex: PinIndex,
  store: PinParts['store'],
): Promise<GatewayPins & { isPinned(key: Key, stamp: number): Promise<boolean> }> {
  const { context, cluster } = deps
  const keeper = new HomeKeeper(deps, pinIndex, cluster, (key) => {
    space.kept(key)
    replication.kept(key)
  })
  const records = { ...deps, limits, pinIndex, store, keeper }
  const space: PinSpace = new PinSpace(records)
  const local = { ...records, space, users: new Users(records) }
  const replication: PinReplication = new PinReplication(local)
  const parts: PinParts = { ...local, replication }
  const coordinator = new Coordinator(parts)
  const docPins = new DocCharges(parts, coordinator)
  serveOtherPins(parts)
  serveAccounts(parts)
  serveHome(parts)
  serveAdmin(parts)
  const takedown = new Takedown(parts)

  let expired = 0
  pinIndex.events.on('expired', ({ user, root, member }) => {
    if (member) return
    expired++
    context.log.info({ user: nameOfUser(user), key: root }, 'a pin expired')
  })
  pinIndex.set.events.on('write', ({ record, removed }) => {
    if (isBlock(record) && !removed)
      context.log.info({ key: record.root }, record.ended ? 'unblocked' : 'blocked')
  })
  takedown.liftBlockOfEmptyBlob()
  if (deps.unadopted) await adopt(parts, deps.unadopted)
  await keeper.reconcile(store.damagedRows === 0)

  return {
    // For its own calls a gateway is the originator, and so the one that retries.
    route: {
      ask: (request, { signal }) =>
        retry(context.clock, { backoff: RETRY, signal }, () => request(context.id)),
      request: (peerId, method, request, options) =>
        cluster
          .ask(peerId, method, request, options)
          .finally(every(context.clock, 1000, () => options?.onProgress?.())),
    },
    putPins: coordinator,
    docPins,
    spacePins: spacePins(parts),
    events: coordinator.events,
    block: (key, options, signal) => takedown.block(key, options, signal),
    unblock: (key) => takedown.unblock(key),
    async isPinned(key, stamp) {
      await replication.caughtUp(context.stopping)
      if (!deps.archive.shared && !cluster.isHome(key)) return false
      return [...(pinIndex.pinsOf(key) ?? [])].some((it) => it.stamp > stamp)
    },
    caughtUp: () => replication.caughtUp(context.stopping),
    blockedKeys: () => pinIndex.blockedKeys(),
    status() {
      const accounts = [...pinIndex.accounts()]
      return {
        pins: accounts.reduce((sum, it) => sum + it.pins, 0),
        users: accounts.length,
        pinnedBytes: keeper.usedBytes,
        pinSpace: limits.pinSpace,
        missingKeys: keeper.missingKeys,
        blockedKeys: pinIndex.blockedKeys().length,
        expired,
      }
    },
    async stop() {
      for (const part of [space, docPins, pinIndex]) part.stop()
      await store.stop()
    },
  }
}
