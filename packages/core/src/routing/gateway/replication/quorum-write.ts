import { abortable } from '../../../base/async/abort.ts'
import { every } from '../../../base/clock.ts'
import { SeedmeshError } from '../../../base/errors.ts'
import type { Key, PeerId } from '../../../base/keys.ts'
import { type CopyOptions, REPLICATION_FACTOR, WRITE_QUORUM } from '../../contract.ts'
import type { RoutingDeps } from '../../deps.ts'
import type { Contact, PeerTable } from '../dht/peer-table.ts'
import type { Repair } from './repair.ts'
import type { ReplicaTransfer } from './transfer.ts'

const MAX_TRIED = 12
/** After this long without progress one more gateway is asked, so that silent homes do not hold up a write. */
const HEDGE_MS = 3000

export interface QuorumWriteDeps extends Pick<RoutingDeps, 'context' | 'cache'> {
  peers: PeerTable
  transfer: ReplicaTransfer
  repair: Repair
}

/**
 * A sloppy quorum write: copies a key from this gateway's disk to the three nearest gateways that will take
 * it, and resolves when `WRITE_QUORUM` have it. `lookedUp` adds candidates that the routing table may lack.
 */
export function writeToQuorum(
  deps: QuorumWriteDeps,
  key: Key,
  lookedUp: readonly Contact[],
  options: CopyOptions,
): Promise<void> {
  const { context, cache, peers, transfer, repair } = deps
  const { self } = peers
  const kadId = peers.kadIdOf(key)
  const acknowledged = Promise.withResolvers<void>()
  const tried = new Set<PeerId>()
  const holding = new Set<PeerId>()
  let refusal: Error | undefined
  let working = 0
  let progressed = false

  const onProgress = (): void => {
    progressed = true
    if (holding.size < WRITE_QUORUM) options.onProgress()
  }
  const untried = (passes: (it: Contact) => boolean): Contact | undefined =>
    peers.nearest(kadId, 1, (it) => !tried.has(it.peerId) && passes(it), lookedUp)[0]
  // Fall back on a suspect gateway: it may be alive, and the alternative is a single copy.
  const next = (): Contact | undefined =>
    untried((it) => peers.isUsable(it)) ?? untried((it) => !peers.isDead(it))

  async function placeOne(): Promise<void> {
    for (let target = next(); target && tried.size < MAX_TRIED; target = next()) {
      tried.add(target.peerId)
      // Only a refusal calls for a handoff. When a home dies the next nearest becomes a home, and readers ask
      // it. A full home stays a home, so the copy that replaces it has to be published.
      const handoff = refusal !== undefined && !peers.homes(kadId, lookedUp).includes(target)
      if (target === self) {
        if (handoff) await transfer.handoff(key)
        return void holding.add(self.peerId)
      }
      const outcome = await transfer.offer(key, target.peerId, {
        cause: options.cause,
        onProgress,
        handoff,
      })
      if (outcome.kind === 'copied') return void holding.add(target.peerId)
      if (outcome.kind === 'refused') refusal = outcome.error
      else repair.retryLater(key)
      if (context.stopping.aborted || holding.size + working > REPLICATION_FACTOR) return
      onProgress()
    }
  }

  async function work(): Promise<void> {
    working++
    await placeOne()
    if (holding.size >= WRITE_QUORUM) {
      stopHedging()
      acknowledged.resolve()
    }
    if (--working > 0) return
    stopHedging()
    release()
    const error = shortfall()
    if (error) acknowledged.reject(error)
    else acknowledged.resolve()
  }

  /** The error for a missed quorum, if any. With every other gateway dead, the local copy has to suffice. */
  function shortfall(): unknown {
    if (holding.add(self.peerId).size >= WRITE_QUORUM) return undefined
    if (context.stopping.aborted) return context.stopping.reason
    if (refusal || !next()) return refusal
    return new SeedmeshError(
      'OFFLINE',
      'The gateway could not reach another one to keep a second copy. Try again.',
    )
  }

  // Protect the key from eviction until the last gateway has finished pulling it.
  const release = cache.protect(key)
  const stopHedging = every(context.clock, HEDGE_MS, () => {
    if (!progressed && next() && tried.size < MAX_TRIED) void work()
    progressed = false
  })
  for (let i = 0; i < REPLICATION_FACTOR; i++) void work()
  return abortable(acknowledged.promise, options.signal)
}
