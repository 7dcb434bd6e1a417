import { varint } from 'multiformats'
import { concat, KIB } from '../../base/bytes.ts'
import type { ByteStream, StreamListener } from '../../transport/contract.ts'
import { SignallingMessage } from '../nat.pb.ts'
import { isSafeCandidate, withoutCandidates } from './ice-filter.ts'

const CANDIDATE = 2
// Each candidate makes us send packets to a host of the other side's choosing.
const MAX_CANDIDATES = 32
// Room for an SDP, and for many more candidates than are used.
const MAX_SIGNALLING_BYTES = 80 * KIB

/**
 * A WebRTC signalling stream that passes on only the candidates that ice-filter.ts allows. libp2p would
 * give ICE any of them, and so let another peer aim our packets at this machine's own ports.
 */
export class CheckedSignalling implements ByteStream {
  /** The other side's SDP has arrived. */
  isDescribed = false
  readonly #stream: ByteStream
  readonly #resolvesMdns: boolean
  readonly #candidatesDue: Promise<unknown> | undefined
  #unread: Uint8Array = new Uint8Array()
  #receivedBytes = 0
  #candidates = 0
  #held: Uint8Array[] | undefined

  /** The other side's candidates are held until `candidatesDue` resolves. */
  constructor(stream: ByteStream, resolvesMdns: boolean, candidatesDue?: Promise<unknown>) {
    this.#candidatesDue = candidatesDue
    this.#stream = stream
    this.#resolvesMdns = resolvesMdns
  }

  listen(listener: StreamListener): void {
    this.#stream.listen({ ...listener, data: (bytes) => this.#receive(bytes, listener) })
  }

  /**
   * Our candidates wait until both SDPs have crossed. Sent sooner, they would let the answerer start DTLS
   * before the offerer can take it, and Node would then sit out a second, or fail.
   */
  write(parts: readonly Uint8Array[]): boolean {
    if (this.#held) this.#held.push(...parts)
    else this.#stream.write(parts)
    if (!this.isDescribed) this.#held ??= []
    return true
  }

  pause(): void {}

  resume(): void {}

  end(): void {
    this.#stream.end()
  }

  abort(error: Error): void {
    this.#stream.abort(error)
  }

  /** Throws at bad input, which aborts the stream. Each message is preceded by its length, as a varint. */
  #receive(bytes: Uint8Array, listener: StreamListener): void {
    this.#receivedBytes += bytes.length
    if (this.#receivedBytes > MAX_SIGNALLING_BYTES) throw new Error('The WebRTC handshake is too long.')
    this.#unread = concat([this.#unread, bytes])
    // The last byte of a varint is the first without its top bit.
    while (this.#unread.some((byte) => byte < 0x80)) {
      const [length, start] = varint.decode(this.#unread)
      if (this.#unread.length < start + length) break
      const { type = 0, data } = SignallingMessage.decode(this.#unread.subarray(start, start + length))
      this.#unread = this.#unread.subarray(start + length)
      const checked = type === CANDIDATE ? this.#checkCandidate(data) : withoutCandidates(data)
      if (checked === undefined) continue
      const body = SignallingMessage.encode({ type, data: checked })
      this.isDescribed = true
      const prefix = varint.encodeTo(body.length, new Uint8Array(varint.encodingLength(body.length)))
      const deliver = (): void => listener.data(concat([prefix, body]))
      if (type === CANDIDATE && this.#candidatesDue) void this.#candidatesDue.then(deliver)
      else deliver()
      if (this.#held) this.#stream.write(this.#held)
      this.#held = undefined
    }
  }

  #checkCandidate(json: string): string | undefined {
    const given = JSON.parse(json || 'null')
    const candidate = String(given?.candidate).replace(/^a=/, '')
    if (++this.#candidates > MAX_CANDIDATES || !isSafeCandidate(candidate, this.#resolvesMdns))
      return undefined
    return JSON.stringify({ candidate, sdpMid: String(given.sdpMid ?? 0) })
  }
}
