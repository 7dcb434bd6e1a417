import { stage } from '../pins/stage.ts'
import { SharedBucket } from '../sim/bucket.ts'

/** As `stage`, with gateways that may share a bucket. */
export async function network({ gateways = 4, shared = false, ...options } = {}) {
  const it = await stage({ gateways: 0, ...options })
  const { sim, gatewayOptions, advance } = it
  const bucket = shared ? new SharedBucket(sim.clock) : undefined
  await sim.startGateways(gateways, Object.assign(gatewayOptions, { bucket }))
  return {
    ...it,
    bucket,
    /** All gateways die at once, and start again with empty disks. */
    async loseEveryDisk() {
      const nodes = sim.gateways
      for (const node of nodes) node.crash()
      for (const node of nodes) {
        node.options.join = nodes.map((other) => other.address)
        await node.start({ keepStore: false })
      }
      await advance(5000)
    },
  }
}
