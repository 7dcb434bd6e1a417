// Who is in the cluster. This file authenticates gateways and detects their failure. bootstrap.ts joins and
// rejoins, peer-store.ts saves known gateways across restarts, and topology.ts reports when homes change.

import { equalBytes } from '@noble/ciphers/utils.js'
import { hmac } from '@noble/hashes/hmac.js'
import { sha256 } from '@noble/hashes/sha2.js'
import { refusalLog } from '../../../access/refusal-log.ts'
import { abortable } from '../../../base/async/abort.ts'
import { withDeadline } from '../../../base/async/deadline.ts'
import { SingleFlight } from '../../../base/async/single-flight.ts'
import { utf8 } from '../../../base/bytes.ts'
import { Emitter } from '../../../base/emitter.ts'
import { hasCode, messageOf, SeedmeshError } from '../../../base/errors.ts'
import type { PeerId } from '../../../base/keys.ts'
import { Refusal } from '../../../wire/index.ts'
import { checkVersion, PROTOCOL_VERSION } from '../../../wire/version.ts'
import type { ClusterDeps } from '../../deps.ts'
import type { Credentials } from '../cluster.pb.ts'
import type { PeerTable } from '../dht/peer-table.ts'
import { AUTHENTICATE, REQUEST_AUTH } from '../protocol.ts'

/** Covers a dial and authentication together: six round trips, and a few lost packets. */
export const CONTACT_TIMEOUT_MS = 10_000

export interface MembershipEvents {
  /** The peer has proved that it holds the network key. */
  authenticated: { peerId: PeerId }
  /** The peer could not be reached, or no longer holds the network key. */
  lost: { peerId: PeerId; error: unknown }
}

/**
 * Finds out who holds the network key, and who is alive. A proof is sent only to a gateway that the operator
 * or a member named, or in answer to a valid proof, so that a stranger gets nothing to test guesses against.
 */
export class Membership {
  readonly events = new Emitter<MembershipEvents>()
  readonly #deps: ClusterDeps
  readonly #peers: PeerTable
  readonly #secret: Uint8Array | undefined
  /** Peers that have authenticated since they last connected. */
  readonly #authenticated = new Set<PeerId>()
  readonly #handshakes = new SingleFlight<void>()
  readonly #probes = new SingleFlight<void>()
  readonly #verifications = new SingleFlight<unknown>()

  /** Without a `secret` nobody is a member. */
  constructor(deps: ClusterDeps, peers: PeerTable, secret: Uint8Array | undefined) {
    this.#deps = deps
    this.#peers = peers
    this.#secret = secret
    if (!secret) return
    const { pool, wire } = deps
    const logRefusal = refusalLog(deps.context, 'refused a gateway')
    wire.serve(AUTHENTICATE, (credentials, { peerId }) => {
      // An older caller is refused here. A newer one finds out from the reply, which needs no proof for that.
      if (credentials.version > PROTOCOL_VERSION) return { version: PROTOCOL_VERSION }
      try {
        checkVersion(credentials.version, `the gateway ${peerId}`, `the gateway ${peers.self.peerId}`)
      } catch (error) {
        logRefusal({ peerId, reason: messageOf(error) })
        throw error
      }
      this.#accept(peerId, credentials)
      return this.#credentialsFor(peerId)
    })
    wire.serve(REQUEST_AUTH, async (_request, { peerId }) => {
      if (peers.get(peerId)) await this.authenticate(peerId)
      return {}
    })
    // Authenticate as soon as any layer dials a known gateway, so that the proof is sent before that layer's
    // first request. A gateway that admits anyone would otherwise take the request for a leaf's.
    pool.on('connection:open', ({ peerId, connection }) => {
      if (connection.direction === 'inbound' || !peers.get(peerId) || this.#authenticated.has(peerId)) return
      this.authenticate(peerId).catch(() => this.suspect(peerId))
    })
    pool.on('peer:disconnect', ({ peerId }) => this.#authenticated.delete(peerId))
  }

  isAuthenticated(peerId: PeerId): boolean {
    return this.#authenticated.has(peerId)
  }

  isMember(peerId: PeerId): boolean {
    return this.#authenticated.has(peerId) || this.#peers.table.has(peerId)
  }

  /**
   * As `isMember`, but waits for authentication, since the peer's first request may arrive before its proof.
   */
  async verify(peerId: PeerId): Promise<boolean> {
    if (this.isMember(peerId) || !this.#secret) return this.isMember(peerId)
    const ask = (): Promise<unknown> =>
      this.#peers.get(peerId)
        ? this.authenticate(peerId)
        : this.#deps.wire.request(peerId, REQUEST_AUTH, {}, { timeoutMs: CONTACT_TIMEOUT_MS })
    await this.#verifications.join(peerId, this.#deps.context.stopping, ask).catch(() => {})
    return this.isMember(peerId)
  }

  /**
   * Resolves once a gateway is connected and authenticated. Fails at once for one that was recently marked
   * dead.
   */
  async ensureAuthenticated(peerId: PeerId): Promise<void> {
    if (this.#authenticated.has(peerId)) return
    // The DHT pings every peer that an answer names, and answers to `querySelf` name this gateway.
    if (peerId === this.#peers.self.peerId) throw new SeedmeshError('DIAL_SELF', 'That is this gateway.')
    const contact = this.#peers.get(peerId)
    if (!contact || (this.#peers.isDead(contact) && !this.#deps.pool.pick(peerId))) {
      throw new SeedmeshError('OFFLINE', `The gateway ${peerId} could not be reached a moment ago.`)
    }
    return this.probe(peerId)
  }

  /**
   * Marks a gateway that failed a request as suspect, so that routing avoids it until a probe has settled its
   * health.
   */
  suspect(peerId: PeerId): void {
    const contact = this.#peers.get(peerId)
    if (!contact || contact === this.#peers.self || !this.#peers.isUsable(contact)) return
    this.#peers.setHealth(peerId, 'suspect')
    // Mark it alive here too: this may join a probe that has already authenticated, and will not do so again.
    this.probe(peerId).then(
      () => this.#peers.setHealth(peerId, 'alive'),
      () => {},
    )
  }

  /**
   * Connects if need be, and authenticates even if that was done before. A failure marks the gateway dead.
   */
  probe(peerId: PeerId): Promise<void> {
    const { context, pool } = this.#deps
    return this.#probes.join(peerId, this.#deps.context.stopping, () =>
      withDeadline(context, 'Reaching another gateway', CONTACT_TIMEOUT_MS, async (signal) => {
        pool.addAddresses(peerId, this.#peers.get(peerId)?.addresses ?? [])
        await pool.connect(peerId, { signal, once: true })
        await abortable(this.authenticate(peerId), signal)
      }).catch((error) => {
        // Reaching our own connection limit says nothing about the peer's health.
        if (hasCode(error, 'CONNECTION_LIMIT')) this.#peers.setHealth(peerId, 'alive')
        else if (!context.stopping.aborted) this.#markDead(peerId, error)
        throw error
      }),
    )
  }

  /** Exchanges proofs with a connected peer. */
  authenticate(peerId: PeerId): Promise<void> {
    return this.#handshakes.join(peerId, this.#deps.context.stopping, async () => {
      const credentials = this.#credentialsFor(peerId)
      const options = { timeoutMs: CONTACT_TIMEOUT_MS, dial: true }
      const reply = await this.#deps.wire
        .request(peerId, AUTHENTICATE, credentials, options)
        .catch((cause) => {
          throw cause instanceof Refusal && hasCode(cause, 'FORBIDDEN', 'INVALID_ARGUMENT', 'UNSUPPORTED')
            ? wrongKey(cause)
            : cause
        })
      checkVersion(reply.version, `the gateway ${peerId}`, 'this gateway')
      this.#accept(peerId, reply)
    })
  }

  /**
   * Proves that `from` holds the network key. It needs no nonce: the connection has authenticated both peer
   * ids, and the proof names them in order, so it cannot be replayed by another peer or reflected.
   */
  #proof(from: PeerId, to: PeerId): Uint8Array {
    if (!this.#secret) throw wrongKey()
    return hmac(sha256, this.#secret, utf8(`seedmesh gateway 1\n${from}\n${to}`))
  }

  #credentialsFor(peerId: PeerId): Partial<Credentials> {
    const { self } = this.#peers
    return {
      proof: this.#proof(self.peerId, peerId),
      version: PROTOCOL_VERSION,
      addresses: [...self.addresses],
      incarnation: self.incarnation,
    }
  }

  #accept(peerId: PeerId, { proof, addresses, incarnation }: Credentials): void {
    // A constant-time comparison, so that timing reveals nothing of the right proof.
    if (!equalBytes(proof, this.#proof(peerId, this.#peers.self.peerId))) {
      const error = wrongKey()
      if (this.isMember(peerId)) this.#markDead(peerId, error)
      throw error
    }
    if (this.#deps.pool.connections(peerId).length > 0) this.#authenticated.add(peerId)
    this.#peers.markAuthenticated(peerId, addresses, incarnation)
    this.events.emit('authenticated', { peerId })
  }

  #markDead(peerId: PeerId, error: unknown): void {
    this.#authenticated.delete(peerId)
    this.#peers.setHealth(peerId, 'dead')
    this.events.emit('lost', { peerId, error })
  }
}

function wrongKey(cause?: unknown): SeedmeshError {
  const message = 'The two gateways do not share a network key. Give both the same SEEDMESH_NETWORK_KEY.'
  return new SeedmeshError('FORBIDDEN', message, { cause })
}
