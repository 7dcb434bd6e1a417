// A libp2p encrypter that keeps Noise's handshake, and moves bulk data to AES-GCM, which runs in hardware.
// record-codec.ts defines the records on the wire, and record-stream.ts keeps them in order.
import { publicKeyFromProtobuf } from '@libp2p/crypto/keys'
import type {
  ConnectionEncrypter,
  MessageStream,
  SecureConnectionOptions,
  SecuredConnection,
} from '@libp2p/interface'
import type { ICryptoInterface, NoiseComponents } from '@libp2p/noise'
import { peerIdFromPublicKey } from '@libp2p/peer-id'
import { lpStream } from '@libp2p/utils'
import { utf8 } from '../../base/bytes.ts'
import { type Handshake, noiseHandshakes } from '../libp2p/patches/noise.ts'
import { type OneTimeCipher, RecordCodec } from './record-codec.ts'
import { RecordStream } from './record-stream.ts'

export const ENCRYPTER_PROTOCOL = '/seedmesh/noise-aes/1'

const HANDSHAKE_FRAMING = {
  lengthEncoder: Object.assign((length: number) => Uint8Array.of(length >> 8, length), { bytes: 2 }),
  lengthDecoder: Object.assign((data: { getUint16(at: number): number }) => data.getUint16(0), { bytes: 2 }),
  maxDataLength: 65_535,
}

/** libp2p's Noise handshake, followed by `RecordCodec` records. A peer without it falls back to plain Noise. */
export function recordEncrypter(
  cipher: OneTimeCipher,
  crypto?: ICryptoInterface,
): (components: NoiseComponents) => ConnectionEncrypter {
  return (components) => {
    // The prologue makes the handshake fail if the two ends were steered to different protocols.
    const handshakes = noiseHandshakes(components, { prologueBytes: utf8(ENCRYPTER_PROTOCOL), crypto })
    const secure =
      (handshake: Handshake) =>
      async (socket: MessageStream, options?: SecureConnectionOptions): Promise<SecuredConnection> => {
        const framed = lpStream(socket, HANDSHAKE_FRAMING)
        const result = await handshake(
          framed,
          components.privateKey,
          socket.log,
          options?.remotePeer?.publicKey,
          options,
        )
        return {
          remotePeer: peerIdFromPublicKey(publicKeyFromProtobuf(result.payload.identityKey)),
          streamMuxer: handshakes.muxerFor(result.payload.extensions?.streamMuxers),
          connection: new RecordStream(framed.unwrap(), new RecordCodec(result, cipher)),
        }
      }
    return {
      protocol: ENCRYPTER_PROTOCOL,
      secureOutbound: secure(handshakes.initiate),
      secureInbound: secure(handshakes.respond),
    }
  }
}
