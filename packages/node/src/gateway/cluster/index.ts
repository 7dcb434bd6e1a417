// What core's routing needs from Node to join a cluster of gateways: the stretched network key, and a Kademlia
// DHT. kad-dht.ts runs libp2p's DHT over the pool, through kad-components.ts.
import { scrypt } from 'node:crypto'
import { invalidArgument } from '#core/base/errors.ts'
import type { ClusterOptions } from '#core/routing/gateway/cluster/index.ts'

const MIN_KEY_LENGTH = 16
const MAKE_ONE = 'Make one with: openssl rand -hex 32'

export interface ClusterRoutingOptions {
  /** The secret that the gateways of one cluster share. Without it the gateway stands alone. */
  networkKey?: string | undefined
  /** Multiaddrs of gateways to join through. */
  join: readonly string[]
  /** The multiaddrs at which other gateways reach this one, without its peer id. */
  addresses: readonly string[]
}

/** Sets up a gateway's part in a cluster. */
export async function clusterOptions({
  networkKey,
  join,
  addresses,
}: ClusterRoutingOptions): Promise<ClusterOptions | undefined> {
  if (networkKey === undefined) return undefined
  if (typeof networkKey !== 'string' || networkKey.length < MIN_KEY_LENGTH) {
    throw invalidArgument(
      `The network key must be text of at least ${MIN_KEY_LENGTH} characters. ${MAKE_ONE}`,
    )
  }
  // A gateway that stands alone never loads the DHT.
  const [{ openKadDht }, secret] = await Promise.all([import('./kad-dht.ts'), deriveClusterKey(networkKey)])
  return { secret, join, addresses, openDht: openKadDht }
}

/**
 * Key stretching with scrypt. Any host at a `--join` address receives a proof of the key, and can guess
 * against it offline. This makes each guess cost 16 MiB and some tens of milliseconds.
 */
function deriveClusterKey(networkKey: string): Promise<Uint8Array> {
  return new Promise((resolve, reject) => {
    scrypt(networkKey, 'seedmesh network key 1', 32, { N: 2 ** 14, r: 8, p: 1 }, (error, secret) =>
      error ? reject(error) : resolve(secret),
    )
  })
}
