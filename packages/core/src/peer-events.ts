import type { Peer, PeerEvents } from './api.ts'
import { Emitter } from './base/emitter.ts'
import { invalidArgument } from './base/errors.ts'
import { checkName } from './base/option-names.ts'
import type { Engine } from './engine.ts'

const EVENT_NAMES: readonly (keyof PeerEvents)[] = [
  'online',
  'offline',
  'peer:connect',
  'peer:disconnect',
  'connection:open',
  'connection:close',
  'dial:error',
  'address',
  'evict',
  'write',
  'error',
]

export function isOnline({ context, gateways }: Engine): boolean {
  return !context.stopping.aborted && (!gateways || gateways.joined().length > 0)
}

/** Gathers the layers' events into the public ones, and gives `peer.on`. */
export function peerEvents(engine: Engine): Peer['on'] {
  const { pool, gateways, nat, cache, errors } = engine
  const events = new Emitter<PeerEvents>()

  let online = isOnline(engine)
  const onGatewayChange = ({ peerId }: { peerId: string }): void => {
    if (online === isOnline(engine)) return
    online = !online
    events.emit(online ? 'online' : 'offline', { peerId })
  }
  gateways?.on('joined', onGatewayChange)
  gateways?.on('left', onGatewayChange)
  for (const name of ['peer:connect', 'peer:disconnect', 'dial:error'] as const) {
    pool.on(name, (event) => events.emit(name, event))
  }
  for (const name of ['connection:open', 'connection:close'] as const) {
    pool.on(name, (event) => events.emit(name, { ...event, connection: event.connection.view }))
  }
  nat.on('address', (event) => events.emit('address', event))
  cache.on('drop', ({ key, evicted }) => evicted && events.emit('evict', { key }))
  engine.gatewayPins?.events.on('write', (event) => events.emit('write', event))

  return (name, fn) => {
    checkName(name, EVENT_NAMES, 'event')
    if (typeof fn !== 'function') throw invalidArgument(`The listener for "${name}" must be a function.`)
    // Not passed through `events`, since the engine must know whether anybody listens.
    if (name === 'error') return errors.on('error', fn as (event: PeerEvents['error']) => void)
    return events.on(name, fn)
  }
}
