import { type Libp2p, NotFoundError } from '@libp2p/interface'
import type { AddressManager, ConnectionManager } from '@libp2p/interface-internal'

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
 * libp2p records every peer that opens a stream, and never forgets one. Nothing here reads those records.
 * Even a look-up takes a lock, which opens a BroadcastChannel that keeps Deno from exiting.
 */
export function recordNoPeers({ peerStore }: Libp2p): void {
  const ignore = async (): Promise<void> => {}
  Object.assign(peerStore, {
    merge: ignore,
    patch: ignore,
    all: async () => [],
    get: () => Promise.reject(new NotFoundError()),
  })
}

/** Call after `stop`. libp2p leaves a one-second timer, which delays a process's exit. */
export function clearLeftoverTimer(addressManager: AddressManager): void {
  ;(
    addressManager as unknown as { _updatePeerStoreAddresses: { stop(): void } }
  )._updatePeerStoreAddresses.stop()
}
