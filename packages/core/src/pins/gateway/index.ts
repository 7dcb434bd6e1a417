// Remote pins and blocks on a gateway, which has three parts to play. coordinator.ts serves the users that have
// joined it. accounts.ts serves the users whose home it is, and home.ts the keys, whose data keeper.ts keeps.
// records/ is what they store, and cluster/ keeps that in step with the other gateways.

import type { Backoff } from '../../base/async/backoff.ts'
import { retry } from '../../base/async/retry.ts'
import { every } from '../../base/clock.ts'
import { RecordStore } from '../../routing/gateway/records/store.ts'
import type { GatewayPins, GatewayPinsDeps } from '../contract.ts'
import { serveAccounts } from './accounts.ts'
import { serveAdmin } from './admin.ts'
import { PinReplication } from './cluster/index.ts'
import { serveUsers } from './coordinator.ts'
import { DocSizes } from './doc-sizes.ts'
import { serveHome } from './home.ts'
import { HomeKeeper } from './keeper.ts'
import type { PinLimits, PinParts } from './parts.ts'
import { PinIndex } from './records/pin-index.ts'
import { isBlock, pinRows } from './records/record.ts'
import { Reservations } from './reservations.ts'
import { Takedown } from './takedown.ts'
import { nameOfUser, Users } from './users.ts'

const RETRY: Backoff = { initialDelayMs: 250, maxDelayMs: 2000, jitter: 0.2 }

/** By default the pin space is half of the cache, and one user may fill it. */
export async function gatewayPins(
  deps: GatewayPinsDeps,
  options: Partial<PinLimits> = {},
): Promise<GatewayPins> {
  const pinSpace = options.pinSpace ?? Math.floor(deps.cache.budgetBytes / 2)
  const pinIndex = new PinIndex(deps.context.clock)
  pinIndex.set.events.on('write', ({ record, removed }) => {
    if (isBlock(record)) deps.context.blocked.set(record.root, !removed && !record.ended)
  })
  try {
    const store = new RecordStore(deps.context, deps.cache.table, pinIndex.set, pinRows(deps.context.crypto))
    await store.load()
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
): Promise<GatewayPins> {
  const { context, cache, cluster } = deps
  const reservations = new Reservations(deps, limits.pinSpace)
  const keeper = new HomeKeeper(deps, pinIndex, cluster, (key) => {
    reservations.kept(key)
    replication.kept(key)
  })
  const local = { ...deps, limits, pinIndex, store, users: new Users(deps), reservations, keeper }
  const replication: PinReplication = new PinReplication(local)
  const parts: PinParts = { ...local, replication }
  const sizes = new DocSizes(parts)
  serveUsers(parts, (root) => sizes.pinned(root))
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
    docQuota: sizes,
    block: (key, options, signal) => takedown.block(key, options, signal),
    unblock: (key) => takedown.unblock(key),
    caughtUp: () => replication.caughtUp(context.stopping),
    blockedKeys: () => pinIndex.blockedKeys(),
    status() {
      const accounts = [...pinIndex.accounts()]
      return {
        pins: accounts.reduce((sum, it) => sum + it.pins.size, 0),
        users: accounts.length,
        pinnedBytes: cache.flaggedBytes('remote'),
        pinSpace: limits.pinSpace,
        missingKeys: keeper.missingKeys,
        blockedKeys: pinIndex.blockedKeys().length,
        expired,
      }
    },
    async stop() {
      for (const part of [reservations, sizes, pinIndex]) part.stop()
      await store.stop()
    },
  }
}
