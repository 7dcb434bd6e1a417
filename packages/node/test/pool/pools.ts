import { onTestFinished } from 'vitest'
import { sharedController } from '#core/base/async/abort.ts'
import { Calls } from '#core/base/async/calls.ts'
import { BlockedKeys } from '#core/base/blocked-keys.ts'
import { systemClock } from '#core/base/clock.ts'
import { stopped } from '#core/base/errors.ts'
import { createNetwork, createPool } from '#core/pool/index.ts'
import { readSettings } from '#core/settings.ts'
import { nodeCrypto } from '../../src/crypto.ts'
import { openTransport } from '../../src/transport/index.ts'

export const WS = '/ip4/127.0.0.1/tcp/0/ws'
export const TCP = '/ip4/127.0.0.1/tcp/0'

export function memoryRecords(values = new Map()) {
  return {
    get: async (name) => values.get(name),
    set: async (name, value) => void values.set(name, value),
    getOrSet: async (name, fresh) => values.get(name) ?? values.set(name, fresh).get(name),
  }
}

/** A pool on real sockets, with none of the layers above it. It stops with the test. */
export async function startPool({
  records = memoryRecords(),
  admits = async () => true,
  extras,
  ...options
} = {}) {
  const settings = readSettings({ transports: ['websocket', 'tcp'], ...options })
  const warnings = []
  const log = { debug() {}, info() {}, warn: (_, message) => warnings.push(message) }
  const transportLayer = await openTransport({ settings, log, records, iceServers: () => [] }, extras)
  const stopping = sharedController()
  const context = {
    id: transportLayer.peerId,
    role: 'leaf',
    clock: systemClock,
    crypto: nodeCrypto,
    log,
    calls: new Calls(systemClock),
    stopping: stopping.signal,
    blocked: new BlockedKeys(),
    report() {},
  }
  const pool = createPool({ context, transportLayer, options: settings.pool, isGateway: () => false })
  const network = createNetwork({ context, pool, admits, allows: () => true })
  const events = []
  for (const name of [
    'peer:connect',
    'peer:disconnect',
    'connection:open',
    'connection:close',
    'dial:error',
  ]) {
    pool.on(name, ({ reason }) => events.push(reason ? `${name} ${reason}` : name))
  }
  const stop = () => {
    context.calls.stop()
    stopping.abort(stopped())
    return pool.stop()
  }
  onTestFinished(stop)
  await pool.start()
  const addresses = transportLayer.listenAddresses()
  return {
    id: context.id,
    pool,
    network,
    transportLayer,
    addresses,
    address: addresses[0],
    events,
    warnings,
    stop,
  }
}

export function next(source, name) {
  return new Promise((resolve) => {
    const off = source.on(name, (event) => {
      off()
      resolve(event)
    })
  })
}

export function portOf(address) {
  return Number(address.split('/')[4])
}

/** Shows a test the inside of the libp2p node that is given its `extras`. */
export function spyOnLibp2p() {
  const spy = { components: undefined }
  const service = (components) => {
    spy.components = components
    return {}
  }
  return Object.assign(spy, { extras: { services: { service } } })
}
