import { KIB } from '#core/base/bytes.ts'
import { chargeOf } from '#core/blobs/storage/staged-blob.ts'
import { stage as docsStage, named } from '../live/stage.ts'
import { ranking } from '../routing/homes.ts'

export const REMOTE = { remote: true }
export const PIN = { pin: 'remote' }
export const CACHED = { pin: false }
export const BUDGET = 4096 * KIB

/** Takes a token such as "ann" or "ann 1000" for a user and a quota. "root" is the operator. */
function authorize({ token }) {
  const [user, quota] = token?.split(' ') ?? []
  if (!user) return 'write'
  return { access: user === 'root' ? 'admin' : 'write', user, quota: quota && Number(quota) }
}

/** Gateways with small caches, and short names for what most tests of pins do with them. */
export async function stage({ gateways = 1, pins = {}, budget = BUDGET, seed = 1 } = {}) {
  const gateway = { cache: { budget }, pins, access: { authorize } }
  const base = await docsStage({ gateways, gateway, seed })
  const { sim, run } = base
  /** It seeds nothing, so that what a test finds is at the gateways. */
  const leaf = async (token = undefined, at = sim.gateways[0], options = {}) =>
    (await sim.startLeaf(at, { direct: false, seed: false, token, gateways: named(at), ...options })).peer
  return {
    ...base,
    leaf,
    gatewayOptions: gateway,
    bytes: (length) => sim.chance.bytes(length),
    /** What a blob of this length costs. */
    charge: (length) => chargeOf(sim.gateways[0].engine.cache, length),
    /** Resolves to the code of the error, or to undefined. */
    codeOf: (promise) =>
      run(
        promise.then(
          () => undefined,
          (error) => error.code ?? error,
        ),
      ),
    listed: async (peer) => (await run(peer.remotePins())).pins.map((it) => it.key),
    homesOf: (key) => ranking(sim).nearest(key),
    /** The running gateways that keep the key for a pin. */
    keepersOf: (key) => sim.gateways.filter((it) => it.engine.cache.peek(key)?.remote),
    /** Uploads until every gateway has evicted all that it can. */
    async churn() {
      for (const node of sim.gateways) {
        for (let total = 0; total < 1.2 * node.engine.cache.budgetBytes; total += 60 * KIB) {
          await run(node.peer.put(sim.chance.bytes(60 * KIB), CACHED).catch(() => {}))
        }
      }
    },
  }
}

export const namesOf = (nodes) => nodes.map((it) => it.name).sort()
export const same = (a, b) => Buffer.compare(a, b) === 0
