import { formatCircuitAddress } from '../addresses/circuit-address.ts'
import { hostOf, isIp, isRelayed, mayDial } from '../addresses/scope.ts'
import { abortable } from '../base/abort.ts'
import { hasCode, SeedmeshError } from '../base/errors.ts'
import type { PeerId } from '../base/keys.ts'
import { peerIdIn, withPeerId } from '../pool/multiaddrs.ts'
import { Hints } from './hints.ts'
import type { ReachParts } from './index.ts'
import { INTRODUCE } from './methods.ts'
import { isDirect, type Tunneller } from './tunneller.ts'

const INTRODUCE_TIMEOUT_MS = 10_000
// A NAT that defeated one attempt will defeat the next, but one lost packet should not be held against a peer.
const FIRST_PAUSE_MS = 15_000
const LONGEST_PAUSE_MS = 10 * 60_000

/** Finds other leaves through the gateways, and moves relayed connections to direct ones. */
export class Finder {
  readonly canGoDirect: boolean
  readonly #parts: ReachParts
  readonly #hints: Hints
  readonly #tunneller: Tunneller | undefined
  readonly #attempts = new Map<PeerId, Promise<void>>()
  readonly #failures = new Hints<{ error: unknown; pauseMs: number; untilMs: number }>()

  constructor(parts: ReachParts, hints: Hints, tunneller: Tunneller | undefined) {
    const { context, settings, switchboard, pool, access } = parts
    this.#parts = parts
    this.#hints = hints
    this.#tunneller = tunneller
    // A Node peer without WebRTC can still dial a leaf that listens.
    this.canGoDirect =
      settings.direct &&
      (switchboard.tunnels?.connect !== undefined ||
        switchboard.transportFor('/ip4/192.0.2.1/tcp/1') !== undefined ||
        (!switchboard.tunnels && settings.transports.includes('webrtc')))
    pool.resolveWith((peerId, signal) => this.#resolve(peerId, signal))
    pool.on('connection:open', ({ peerId, connection }) => {
      if (connection.transport !== 'relay') this.#failures.delete(peerId)
      // Only the side that dialled, so that two attempts do not cross.
      else if (connection.direction === 'outbound')
        this.connectDirectly(peerId, context.stopping).catch(() => {})
    })
    // We may be on another network now.
    access.on('joined', () => this.#failures.clear())
  }

  async connectDirectly(peerId: PeerId, signal: AbortSignal): Promise<void> {
    if (isDirect(this.#parts.pool, peerId)) return
    if (!this.canGoDirect) throw new SeedmeshError('NO_ADDRESS', 'This peer makes no direct connections.')
    const failure = this.#failures.get(peerId)
    if (failure && failure.untilMs > this.#parts.context.clock.elapsedMs()) throw failure.error
    let attempt = this.#attempts.get(peerId)
    if (!attempt) {
      attempt = this.#attempt(peerId).finally(() => this.#attempts.delete(peerId))
      this.#attempts.set(peerId, attempt)
    }
    await abortable(attempt, signal)
  }

  async #attempt(peerId: PeerId): Promise<void> {
    const { context, pool } = this.#parts
    try {
      await pool.connect(peerId, { direct: true, once: true, signal: context.stopping })
    } catch (error) {
      // Our offer is refused when it crosses one of theirs.
      await this.#tunneller?.answering(peerId)
      if (isDirect(this.#parts.pool, peerId)) return
      const pauseMs = Math.min(
        LONGEST_PAUSE_MS,
        4 * (this.#failures.get(peerId)?.pauseMs ?? FIRST_PAUSE_MS / 4),
      )
      this.#failures.set(peerId, { error, pauseMs, untilMs: context.clock.elapsedMs() + pauseMs })
      throw error
    }
  }

  async #resolve(peerId: PeerId, signal: AbortSignal): Promise<string[]> {
    const { access } = this.#parts
    const gateways = access.statuses()
    if (gateways.length === 0 || gateways.some((gateway) => gateway.peerId === peerId)) return []
    if (access.gateways().length === 0) await access.whenJoined(signal)
    try {
      return await Promise.any(access.gateways().map((gatewayId) => this.#ask(gatewayId, peerId, signal)))
    } catch (error) {
      const { errors } = error as AggregateError
      throw errors.find((it) => !hasCode(it, 'NOT_FOUND')) ?? errors[0] ?? access.offlineError() ?? error
    }
  }

  async #ask(gatewayId: PeerId, peerId: PeerId, signal: AbortSignal): Promise<string[]> {
    const { settings, pool, wire } = this.#parts
    const seek = { peer: peerId, gateway: this.#hints.get(peerId) ?? '' }
    const presence = await wire.request(gatewayId, INTRODUCE, seek, {
      signal,
      timeoutMs: INTRODUCE_TIMEOUT_MS,
    })
    const from = pool.connections(gatewayId).find(({ direction }) => direction === 'outbound')?.remoteAddress
    if (!from) throw new SeedmeshError('OFFLINE', 'The connection to the gateway has closed.')
    const by = (transport: 'relay' | 'webrtc'): string =>
      formatCircuitAddress({ gateway: withPeerId(from, gatewayId), transport, peerId })
    // Dialling a leaf's own address would show it ours.
    const own = settings.direct ? presence.addresses : []
    return [
      ...own.filter((address) => peerIdIn(address) === peerId && isSafe(address, from)),
      ...(presence.noRelay ? [] : [by('relay')]),
      ...(presence.noWebrtc || !settings.direct ? [] : [by('webrtc')]),
    ]
  }
}

/** A name could resolve to anything, so it passes only with TLS, where the host must prove that it bears it. */
function isSafe(address: string, from: string): boolean {
  const isPinned = isIp(hostOf(address) ?? '') || /\/(tls|wss)\//.test(address)
  return isPinned && !isRelayed(address) && mayDial(address, from)
}
