import type {
  Logger,
  PrivateKey,
  PublicKey,
  SecureConnectionOptions,
  SecuredConnection,
} from '@libp2p/interface'
import { type NoiseComponents, type NoiseInit, noise } from '@libp2p/noise'
import type { LengthPrefixedStream } from '@libp2p/utils'
import type { Uint8ArrayList } from 'uint8arraylist'

/** The transport ciphers that a Noise handshake yields. Each call uses up a nonce. */
export interface NoiseCiphers {
  encrypt(plaintext: Uint8Array): Uint8Array | Uint8ArrayList
  decrypt(ciphertext: Uint8Array): Uint8Array | Uint8ArrayList
}

export type Handshake = (
  stream: LengthPrefixedStream,
  privateKey: PrivateKey,
  log: Logger,
  remoteKey: PublicKey | undefined,
  options: SecureConnectionOptions | undefined,
) => Promise<NoiseCiphers & { payload: { identityKey: Uint8Array; extensions?: { streamMuxers: string[] } } }>

export interface NoiseHandshakes {
  initiate: Handshake
  respond: Handshake
  /** Picks from the muxers that the other side offered in its handshake (early muxer negotiation). */
  muxerFor(protocols: string[] | undefined): SecuredConnection['streamMuxer']
}

interface NoiseInternals {
  performHandshakeInitiator: Handshake
  performHandshakeResponder: Handshake
  getStreamMuxer: NoiseHandshakes['muxerFor']
}

/** The Noise handshake without the encrypted stream that follows it. The library exports only both together. */
export function noiseHandshakes(components: NoiseComponents, init: NoiseInit): NoiseHandshakes {
  const stock = noise(init)(components) as unknown as NoiseInternals
  return {
    initiate: stock.performHandshakeInitiator.bind(stock),
    respond: stock.performHandshakeResponder.bind(stock),
    muxerFor: stock.getStreamMuxer.bind(stock),
  }
}
