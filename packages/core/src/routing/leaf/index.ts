// Routing on a leaf, which has no routing table: requests go to its joined gateways, and one `Announcer` for
// each gateway reports what the cache holds.

import { abortable, sleep } from '../../base/async/abort.ts'
import { Emitter } from '../../base/emitter.ts'
import { SeedmeshError } from '../../base/errors.ts'
import type { Key, PeerId } from '../../base/keys.ts'
import type { Holder, LeafRouting, RoutingEvents } from '../contract.ts'
import type { LeafLayers } from '../deps.ts'
import { FIND_HOLDERS } from '../protocol.ts'
import { watchSilence } from '../silence.ts'
import { Announcer } from './announcer.ts'

/** How much longer than the spare gateway a silent one may take: this, and ten times the spare's round trip. */
const PATIENCE_MS = 4000

export function leafRouting(deps: Omit<LeafLayers, 'routing'>): LeafRouting {
  const { context, settings, cache, wire, gateways } = deps
  const events = new Emitter<RoutingEvents>()
  const announcers = new Map<PeerId, Announcer>()

  const forget = (peerId: PeerId): void => {
    announcers.get(peerId)?.stop()
    announcers.delete(peerId)
  }
  const announce = (key: Key, held: boolean): void => {
    for (const announcer of announcers.values()) announcer.changed(key, held)
  }
  const listeners = [
    gateways.on('joined', ({ peerId }) => {
      forget(peerId)
      if (settings.seed) announcers.set(peerId, new Announcer(deps, peerId))
      events.emit('change', {})
    }),
    gateways.on('left', ({ peerId }) => {
      forget(peerId)
      events.emit('change', {})
    }),
    cache.on('add', ({ key }) => announce(key, true)),
    cache.on('drop', ({ key }) => announce(key, false)),
  ]

  // A silent gateway is given up only while the spare answers. If both are silent, this peer's link is at fault.
  const spareOf = (peerId: PeerId): PeerId | undefined => gateways.joined().find((it) => it !== peerId)
  watchSilence(deps, {
    isWatched: (peerId) => gateways.joined().includes(peerId) && spareOf(peerId) !== undefined,
    async patience(peerId) {
      const { clock, stopping } = context
      const askedAtMs = clock.elapsedMs()
      await deps.pool.pick(spareOf(peerId) ?? peerId)?.ping()
      await sleep(clock, PATIENCE_MS + 10 * (clock.elapsedMs() - askedAtMs), stopping)
    },
    onSilent(peerId) {
      for (const it of deps.pool.connections(peerId)) it.abort(new Error('The gateway has fallen silent.'))
    },
  })

  function holders(key: Key, signal: AbortSignal): Promise<Holder[]> {
    const find = async (gatewayId: PeerId): Promise<Holder[]> => {
      const reply = await wire.request(gatewayId, FIND_HOLDERS, { key }, { signal, timeoutMs: 15_000 })
      if (reply.holders.length > 0) return reply.holders
      throw new SeedmeshError('NOT_FOUND', 'This gateway knows of no holder.')
    }
    return gateways.ask(find, { signal, once: true }).catch(() => {
      signal.throwIfAborted()
      return []
    })
  }

  return {
    on: (name, fn) => events.on(name, fn),
    holders,
    async announced(signal) {
      await abortable(Promise.all(Array.from(announcers.values(), (it) => it.flush())), signal)
    },
    stop() {
      for (const off of listeners) off()
      for (const peerId of announcers.keys()) forget(peerId)
    },
  }
}
