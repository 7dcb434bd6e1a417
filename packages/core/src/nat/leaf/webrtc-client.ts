import type { Quota } from '../../access/contract.ts'
import {
  type CircuitAddress,
  formatCircuitAddress,
  parseCircuitAddress,
} from '../../addresses/circuit-address.ts'
import { abortable, sleep } from '../../base/async/abort.ts'
import type { PeerId } from '../../base/keys.ts'
import type { Pool } from '../../pool/contract.ts'
import { type Libp2pServices, SIGNALLING_PROTOCOL } from '../../transport/circuit-contract.ts'
import { type ByteStream, DialError, type RawConnection } from '../../transport/contract.ts'
import type { LeafNatDeps } from '../deps.ts'
import type { RelayClient } from './relay-client.ts'
import { CheckedSignalling } from './signalling.ts'

// ICE that will succeed does so in a second or two. Left alone, ICE that will not takes up to 40.
export const HANDSHAKE_TIMEOUT_MS = 15_000
// For the offer that crossed ours to arrive, so that whoever asked can wait for that one instead.
const CROSSING_MS = 1000
// A foreign offerer sends candidates before it has our answer. Used at once, they would start DTLS before it
// can take that. Where no NAT needs them, its own checks make the connection meanwhile.
const FOREIGN_CANDIDATES_AFTER_MS = 1500

export function isDirect(pool: Pool, peerId: PeerId): boolean {
  return pool.connections(peerId).some(({ transport }) => transport !== 'relay')
}

/**
 * Makes and answers WebRTC offers. They travel inside a relayed connection, which authenticates both peers,
 * so the gateways in between can delay the handshake but not stand in for either.
 */
export class WebRtcClient {
  readonly #deps: LeafNatDeps
  readonly #services: Libp2pServices
  readonly #relay: RelayClient
  readonly #whenStunKnown: () => Promise<void>
  readonly #handshakes: Quota
  /** Handshakes in progress, ours and theirs. */
  readonly #offers = new Set<{ peerId: PeerId }>()
  readonly #answers = new Set<{ peerId: PeerId; done: Promise<unknown> }>()

  constructor(
    deps: LeafNatDeps,
    services: Libp2pServices,
    relay: RelayClient,
    whenStunKnown: () => Promise<void>,
  ) {
    this.#deps = deps
    this.#services = services
    this.#relay = relay
    this.#whenStunKnown = whenStunKnown
    this.#handshakes = deps.access.quota({ what: 'handshakes', perPeer: 8, total: 128 })
    if (!services.hasWebRtc) return
    // Not through the pool: a circuit that is opened only for the handshake is never offered to it.
    deps.transportLayer.handle(SIGNALLING_PROTOCOL, (stream, from) => {
      deps.context.calls
        .run('A handshake', { timeoutMs: HANDSHAKE_TIMEOUT_MS }, ({ signal }) =>
          this.#accept(stream, from, signal),
        )
        .catch((error) => stream.abort(error))
    })
  }

  /** Resolves when no offer from this peer is being answered any more. */
  async answering(peerId: PeerId): Promise<void> {
    await Promise.allSettled(this.#answersTo(peerId))
  }

  async connect(address: CircuitAddress, signal: AbortSignal): Promise<RawConnection> {
    const { pool } = this.#deps
    const { peerId } = address
    const isFirst = !isDirect(pool, peerId)
    const pooled = pool.connections(peerId).find(({ transport }) => transport === 'relay')
    const carrier = pooled ?? (await this.#relay.connect(address, signal))
    const offer = { peerId }
    try {
      await abortable(this.#whenStunKnown(), signal)
      while (isFirst && this.#answersTo(peerId).length > 0) await abortable(this.answering(peerId), signal)
      if (isFirst && isDirect(pool, peerId)) throw new DialError('refused', "the peer's own offer came first")
      this.#offers.add(offer)
      return await this.#offer(await carrier.openStream(SIGNALLING_PROTOCOL, signal), address, signal)
    } finally {
      this.#offers.delete(offer)
      if (!pooled) void carrier.close()
    }
  }

  async #offer(stream: ByteStream, address: CircuitAddress, signal: AbortSignal): Promise<RawConnection> {
    const { context } = this.#deps
    const signalling = new CheckedSignalling(stream, this.#services.resolvesMdns)
    try {
      return await this.#services.offerWebRtc(signalling, formatCircuitAddress(address), signal)
    } catch (error) {
      stream.abort(error as Error)
      const mayHaveCrossed = !signalling.isDescribed && context.id > address.peerId
      if (mayHaveCrossed) await sleep(context.clock, CROSSING_MS, signal)
      throw error
    }
  }

  #answersTo(peerId: PeerId): Promise<unknown>[] {
    return [...this.#answers].filter((it) => it.peerId === peerId).map(({ done }) => done)
  }

  async #accept(stream: ByteStream, from: RawConnection, signal: AbortSignal): Promise<void> {
    const { peerId } = from
    if (this.#outranks(peerId)) throw new Error('An offer of our own is under way.')
    const release = this.#handshakes.take(peerId)
    const answer = { peerId, done: this.#answer(stream, from, signal) }
    this.#answers.add(answer)
    try {
      await answer.done
    } finally {
      this.#answers.delete(answer)
      release()
    }
  }

  /** Where two first offers cross (glare), that of the lower id stands. */
  #outranks(peerId: PeerId): boolean {
    const { context, pool } = this.#deps
    return (
      context.id < peerId && !isDirect(pool, peerId) && [...this.#offers].some((it) => it.peerId === peerId)
    )
  }

  /** Resolves when the pool has the connection. */
  async #answer(
    stream: ByteStream,
    { peerId, remoteAddress }: RawConnection,
    signal: AbortSignal,
  ): Promise<void> {
    const { context, access, pool } = this.#deps
    // An open gateway beside a closed one must not be a way for strangers to learn our address.
    if (!(await access.admits(peerId, 'read', signal))) throw new Error('The peer is not admitted.')
    await abortable(this.#whenStunKnown(), signal)
    const via = parseCircuitAddress(remoteAddress)
    const address = via
      ? formatCircuitAddress({ ...via, transport: 'webrtc', peerId })
      : `/webrtc/p2p/${peerId}`
    const isForeign = pool.connections(peerId).some(({ foreign }) => foreign)
    const due = isForeign
      ? sleep(context.clock, FOREIGN_CANDIDATES_AFTER_MS, signal).catch(() => {})
      : undefined
    const adopted = Promise.withResolvers<void>()
    const off = pool.on('connection:open', (event) => {
      if (event.peerId === peerId && event.connection.transport === 'webrtc') adopted.resolve()
    })
    try {
      await this.#services.answerWebRtc(
        new CheckedSignalling(stream, this.#services.resolvesMdns, due),
        address,
        signal,
      )
      await abortable(adopted.promise, signal)
    } finally {
      off()
    }
  }
}
