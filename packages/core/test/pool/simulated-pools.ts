import { createPool } from '#core/pool/index.ts'
import { readPoolOptions } from '#core/pool/options.ts'
import { TRANSPORT_NAMES } from '#core/transport/contract.ts'
import { Chance } from '../sim/chance.ts'
import { FakeClock } from '../sim/clock.ts'
import { FakeNetwork } from '../sim/network.ts'
import { FakeTransportLayer, gatewayAddressAt } from '../sim/transport.ts'

export const EVENTS = ['peer:connect', 'peer:disconnect', 'connection:open', 'connection:close', 'dial:error']

/** Pools on a fake clock and a fake network, with none of the layers above them. */
export function simulatePools({ seed = 1, delayMs = [10, 10] } = {}) {
  const clock = new FakeClock(seed)
  const network = new FakeNetwork(clock, new Chance(seed), { delayMs, loss: 0 })
  let hosts = 0

  async function add(id, options = {}, { host = `10.0.0.${++hosts}`, hardNat = false, resolver } = {}) {
    const transportLayer = new FakeTransportLayer(network, {
      peerId: id,
      host,
      hardNat,
      listens: true,
      transports: TRANSPORT_NAMES,
    })
    const dials = []
    const dial = transportLayer.dial.bind(transportLayer)
    transportLayer.dial = (address, signal) => {
      dials.push({ address, signal, atMs: clock.elapsedMs() })
      return dial(address, signal)
    }
    const context = { id, role: 'leaf', clock }
    const pool = createPool({
      context,
      transportLayer,
      options: readPoolOptions(options),
      isGateway: () => false,
      resolver,
    })
    const events = []
    for (const name of EVENTS) pool.on(name, ({ reason }) => events.push(reason ? `${name} ${reason}` : name))
    await pool.start()
    const bare = gatewayAddressAt(host)
    return { id, host, pool, transportLayer, events, dials, bare, address: `${bare}/p2p/${id}` }
  }
  return { clock, network, add }
}
