import type { Libp2p } from '@libp2p/interface'
import type { AddressManager, ConnectionManager } from '@libp2p/interface-internal'

const SWEEP_EVERY_DISCONNECTS = 256

/**
 * The pool decides which connections to keep. Raising libp2p's limits would not be enough: it lists
 * every connection, in quadratic time, to accept each new one and again to prune. Call after `start`.
 */
export function disablePruner(connectionManager: ConnectionManager): void {
  ;(connectionManager as unknown as { connectionPruner: { stop(): void } }).connectionPruner.stop()
}

/** Replaces the limits by address and by total with one on handshakes in progress. */
export function limitOnlyHandshakes(connectionManager: ConnectionManager, limit: number): void {
  let handshakes = 0
  connectionManager.acceptIncomingConnection = () => {
    if (handshakes >= limit) return false
    handshakes++
    return true
  }
  connectionManager.afterUpgradeInbound = () => {
    handshakes--
  }
}

/**
 * libp2p records every peer that opens a stream, and never forgets one unasked. A peer is dropped
 * here when two sweeps in a row find it neither connected nor tagged by a service.
 */
export function sweepPeerStore(node: Libp2p): void {
  let disconnects = 0
  let unused = new Set<string>()
  const sweep = async (): Promise<void> => {
    const before = unused
    unused = new Set()
    for (const { id, tags } of await node.peerStore.all()) {
      if (tags.size > 0 || node.getConnections(id).length > 0) continue
      if (before.has(id.toString())) await node.peerStore.delete(id)
      else unused.add(id.toString())
    }
  }
  node.addEventListener('peer:disconnect', () => {
    // What a failed sweep leaves, the next one takes.
    if (++disconnects % SWEEP_EVERY_DISCONNECTS === 0) sweep().catch(() => {})
  })
}

/** libp2p stops with a one-second timer set, which holds up a process's exit, and some of one millisecond. */
export async function clearLeftoverTimers(addressManager: AddressManager): Promise<void> {
  const { _updatePeerStoreAddresses: update } = addressManager as {
    _updatePeerStoreAddresses?: { stop(): void }
  }
  // The browser bundles leave out that part of libp2p.
  if (!update) return
  update.stop()
  // Those of the peer store's locks cannot be reached, and each may set one more.
  for (let turn = 0; turn < 3; turn++) await new Promise((resolve) => setTimeout(resolve, 1))
}
