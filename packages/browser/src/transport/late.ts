import { base58btc } from 'multiformats/bases/base58'
import { concat } from '#core/base/bytes.ts'
import { invalidArgument } from '#core/base/errors.ts'
import { onDemand } from '#core/base/on-demand.ts'
import type { LateTransport, TransportInit } from '#core/platform.ts'
import { browserCrypto } from '../crypto.ts'

const libp2pCode = onDemand('connections', () => import('./index.ts'))

/** What precedes an Ed25519 public key in its peer id: an identity multihash of libp2p's `PublicKey` message. */
const PEER_ID_PREFIX = Uint8Array.of(0x00, 0x24, 0x08, 0x01, 0x12, 0x20)

/** Each tab is a peer of its own, so its identity is made afresh and never stored. */
export async function lateTransport(init: TransportInit): Promise<LateTransport> {
  if (init.settings.listen.length > 0)
    throw invalidArgument('A browser cannot listen on an address: leave out listen.')
  const seed = browserCrypto.randomBytes(32)
  const { publicKey } = await browserCrypto.signer(seed)
  return {
    peerId: base58btc.baseEncode(concat([PEER_ID_PREFIX, publicKey])),
    load: async (context) => (await libp2pCode(context)).openTransport(init, concat([seed, publicKey])),
    fetch: (...request) => fetch(...request),
  }
}
