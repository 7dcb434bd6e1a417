import { base58btc } from 'multiformats/bases/base58'
import { gatewayAccess } from '#core/access/gateway/index.ts'
import { leafAccess } from '#core/access/leaf/index.ts'
import { sharedController } from '#core/base/async/abort.ts'
import { Calls } from '#core/base/async/calls.ts'
import { BlockedKeys } from '#core/base/blocked-keys.ts'
import { stopped } from '#core/base/errors.ts'
import { createPool } from '#core/pool/index.ts'
import { readSettings } from '#core/settings.ts'
import { createWire } from '#core/wire/index.ts'
import { nodeCrypto } from '../../../node/src/crypto.ts'
import { Chance } from '../sim/chance.ts'
import { FakeClock } from '../sim/clock.ts'
import { FakeNetwork } from '../sim/network.ts'
import { FakeTransportLayer, gatewayAddressAt } from '../sim/transport.ts'

export const DELAY_MS = 10

const raw = { encode: ({ bytes = new Uint8Array() }) => bytes, decode: (bytes) => ({ bytes }) }
const method = (id, needs, more = {}) => ({
  id,
  name: needs,
  needs,
  maxRequestBytes: 2 ** 22,
  maxReplyBytes: 2 ** 18,
  request: raw,
  reply: raw,
  ...more,
})
/** Every peer on the stage answers these with nothing. `HOLD` and `CHUNK` wait for `peer.letGo()`. */
export const READ = method(1001, 'read')
export const WRITE = method(1002, 'write')
export const GATEWAY = method(1003, 'gateway')
export const HOLD = method(1004, 'read')
export const CHUNK = method(1005, 'read', { bulk: true })

export function memoryRecords(values = new Map()) {
  return {
    values,
    getOrSet: async (name, fresh) => values.get(name) ?? values.set(name, fresh).get(name),
    get: async (name) => values.get(name),
    set: async (name, value) => void values.set(name, value),
  }
}

/** Real access, wire and pool on a simulated network, with none of the layers above them. */
export function createStage(seed = 1) {
  const clock = new FakeClock(seed)
  const chance = new Chance(seed)
  const network = new FakeNetwork(clock, chance.fork(), { delayMs: [DELAY_MS, DELAY_MS], loss: 0 })
  const newId = () => base58btc.baseEncode(Uint8Array.of(0, 36, 8, 1, 18, 32, ...chance.bytes(32)))
  let hosts = 0

  async function start(
    role,
    { id = newId(), host = `198.51.100.${++hosts}`, records = memoryRecords() },
    options,
  ) {
    const settings = readSettings(role ? {} : options)
    const transportLayer = new FakeTransportLayer(network, {
      peerId: id,
      host,
      listens: true,
      transports: ['websocket'],
    })
    const stopping = sharedController()
    const reported = []
    const logged = []
    const write = (fields, message) => logged.push({ ...fields, message })
    const context = {
      id,
      role: role ? 'gateway' : 'leaf',
      clock,
      crypto: nodeCrypto,
      log: { debug: write, info: write, warn: write },
      calls: new Calls(clock),
      stopping: stopping.signal,
      blocked: new BlockedKeys(),
      report: (error) => reported.push(error),
    }
    const isGateway = (peerId) => access.allows(peerId, 'gateway')
    const pool = createPool({ context, transportLayer, options: settings.pool, isGateway })
    const wire = createWire({ context, pool, guard: (...request) => access.guard(...request) })
    const deps = { context, settings, cache: { records }, pool, wire }
    // A test changes its members, in place of the DHT.
    const cluster = {
      ask: (peerId, it, request, options) => wire.request(peerId, it, request, { ...options, dial: true }),
      isMember: () => false,
      sample: () => [],
      verify: async () => false,
      gatewaysOf: async () => [],
    }
    const layer = role ? role({ ...deps, cluster }) : leafAccess(deps)
    const { access = layer, gateways } = layer
    const events = []
    for (const name of ['joined', 'left', 'admitted', 'departed'])
      (gateways ?? access).on(name, () => events.push(name))
    let held = Promise.withResolvers()
    for (const it of [READ, WRITE, GATEWAY]) wire.serve(it, () => ({}))
    for (const it of [HOLD, CHUNK]) wire.serve(it, () => held.promise)
    await pool.start()
    layer.start?.()
    const stop = () => {
      stopping.abort(stopped())
      layer.stop()
      return pool.stop()
    }
    const address = gatewayAddressAt(host)
    return {
      ...{
        id,
        host,
        address,
        records,
        transportLayer,
        pool,
        wire,
        access,
        gateways,
        cluster,
        events,
        reported,
        logged,
      },
      /** With the peer id, so that a token may be sent to it. */
      pinned: `${address}/p2p/${id}`,
      stop: () => clock.run(stop()),
      crash(silent = false) {
        transportLayer.crash(silent)
        void stop()
      },
      letGo() {
        held.resolve({})
        held = Promise.withResolvers()
      },
      joined: () => clock.run(gateways.whenJoined(stopping.signal)),
      dial: (other, connections = 1) => clock.run(pool.dial([other.pinned], { connections })),
      /** Resolves to 'ok', or to the error's code. */
      send: (other, it, length = 0) =>
        wire.request(other.id, it, { bytes: new Uint8Array(length) }, { failIfBusy: true }).then(
          () => 'ok',
          (error) => error.code,
        ),
      ask(other, it, length) {
        return clock.run(this.send(other, it, length))
      },
    }
  }

  return {
    clock,
    network,
    newId,
    gateway: ({ id, host, ...options } = {}) => start(gatewayAccess(options), { id, host }),
    leaf: ({ id, host, records, ...options } = {}) => start(undefined, { id, host, records }, options),
    /** Makes gateways one network, in place of the DHT. */
    federate(gateways) {
      for (const gateway of gateways) {
        const others = gateways.filter((it) => it !== gateway)
        for (const other of others) gateway.pool.addAddresses(other.id, [other.pinned])
        Object.assign(gateway.cluster, {
          isMember: (peerId) => others.some((it) => it.id === peerId),
          sample: () => others.map((it) => ({ peerId: it.id, addresses: [it.address] })),
          gatewaysOf: async (peerId) => others.filter((it) => it.access.hasLeaf(peerId)).map((it) => it.id),
        })
      }
    },
  }
}
