import { abortable } from '../../base/async/abort.ts'
import { type Backoff, backoffMs } from '../../base/async/backoff.ts'
import { SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import type { LeafNatDeps } from '../deps.ts'
import { isDirect, type WebRtcClient } from './webrtc-client.ts'

/** Starts short, since one lost packet can fail an attempt. Grows fast, since a NAT fails every attempt. */
const RETRY_BACKOFF: Backoff = { initialDelayMs: 15_000, maxDelayMs: 10 * 60_000, multiplier: 4 }
/** How many peers' failures are remembered. A forgotten peer is only tried again sooner. */
const MAX_FAILED_PEERS = 4096

/** Opens a direct connection to a leaf: on request, and whenever we have dialled it through the relay. */
export class DirectUpgrade {
  readonly canGoDirect: boolean
  readonly #deps: LeafNatDeps
  readonly #webRtc: WebRtcClient | undefined
  readonly #attempts = new Map<PeerId, { done: Promise<void>; cancel(reason: unknown): void }>()
  readonly #failures = new LruMap<PeerId, { error: unknown; count: number; untilMs: number }>(
    MAX_FAILED_PEERS,
  )

  constructor(deps: LeafNatDeps, webRtc: WebRtcClient | undefined) {
    const { context, settings, transportLayer, pool, gateways } = deps
    this.#deps = deps
    this.#webRtc = webRtc
    // A Node peer without WebRTC can still dial a leaf that listens.
    this.canGoDirect =
      settings.direct &&
      (transportLayer.services?.hasWebRtc ||
        transportLayer.transportFor('/ip4/192.0.2.1/tcp/1') !== undefined ||
        (!transportLayer.services && settings.transports.includes('webrtc')))
    pool.on('connection:open', ({ peerId, connection }) => {
      if (connection.transport !== 'relay') {
        // Forget the attempt now: if this connection closes before the attempt settles, that must not be
        // recorded as a failure to connect.
        this.#attempts.delete(peerId)
        this.#failures.delete(peerId)
      } else if (connection.direction === 'outbound') {
        // Only the side that dialled upgrades, so that both do not send an offer at once (glare).
        this.connectDirectly(peerId, context.stopping).catch(() => {})
      }
    })
    // Cancel on a deliberate disconnect by either side, or the upgrade would reconnect the two.
    pool.on('peer:disconnect', ({ peerId, reason }) => {
      if (reason !== 'local' && reason !== 'remote') return
      this.#attempts.get(peerId)?.cancel(new SeedmeshError('OFFLINE', `${peerId} was disconnected.`))
      this.#attempts.delete(peerId)
    })
    // Joining a gateway may mean that we are behind another NAT, where the old failures do not apply.
    gateways.on('joined', () => this.#failures.clear())
  }

  async connectDirectly(peerId: PeerId, signal: AbortSignal): Promise<void> {
    if (isDirect(this.#deps.pool, peerId)) return
    if (!this.canGoDirect) throw new SeedmeshError('NO_ADDRESS', 'This peer makes no direct connections.')
    const failure = this.#failures.get(peerId)
    if (failure && failure.untilMs > this.#deps.context.clock.elapsedMs()) throw failure.error
    await abortable(this.#attempts.get(peerId)?.done ?? this.#attempt(peerId), signal)
  }

  #attempt(peerId: PeerId): Promise<void> {
    const { context, pool } = this.#deps
    // No timeout here: the pool's connect timeout ends the attempt.
    const call = context.calls.begin('A direct connection', { timeoutMs: Number.POSITIVE_INFINITY })
    const isCurrent = (): boolean => this.#attempts.get(peerId)?.done === done
    const done: Promise<void> = pool
      .connect(peerId, { direct: true, once: true, signal: call.signal })
      .then(
        () => {},
        async (error) => {
          // In glare our offer is refused and theirs goes ahead, so wait for its outcome before failing.
          await this.#webRtc?.answering(peerId)
          if (isDirect(pool, peerId)) return
          if (isCurrent()) this.#recordFailure(peerId, error)
          throw error
        },
      )
      .finally(() => {
        if (isCurrent()) this.#attempts.delete(peerId)
        call.end()
      })
    this.#attempts.set(peerId, { done, cancel: call.end })
    return done
  }

  #recordFailure(peerId: PeerId, error: unknown): void {
    const count = (this.#failures.get(peerId)?.count ?? 0) + 1
    const untilMs = this.#deps.context.clock.elapsedMs() + backoffMs(RETRY_BACKOFF, count)
    this.#failures.set(peerId, { error, count, untilMs })
  }
}
