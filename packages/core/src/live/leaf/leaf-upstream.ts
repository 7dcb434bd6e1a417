import type { Gateways } from '../../access/contract.ts'
import { Semaphore } from '../../base/async/semaphore.ts'
import type { Cancel } from '../../base/clock.ts'
import { hasCode, SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import { sessionEnded } from '../errors.ts'
import { SearchScope } from '../sync/protocol.ts'
import type { SyncedDoc } from '../sync/synced-doc.ts'
import { Upstream } from '../sync/upstream.ts'

/** Closed docs whose writes are sent at once. The others queue, so that thousands take few subscriptions. */
const SENT_AT_ONCE = 128

/** Makes the upstreams of one leaf's docs. */
export function leafUpstreams(gateways: Gateways): (doc: SyncedDoc) => Upstream {
  const turns = new Semaphore(SENT_AT_ONCE)
  return (doc) => new LeafUpstream(doc, gateways, turns)
}

/** A leaf's upstream: one session, at the first of its gateways that takes it. */
class LeafUpstream extends Upstream {
  readonly #gateways: Gateways
  readonly #turns: Semaphore
  #release: Cancel | undefined

  constructor(doc: SyncedDoc, gateways: Gateways, turns: Semaphore) {
    super(doc)
    this.#gateways = gateways
    this.#turns = turns
    doc.events.on('upstream-change', () => {
      if (!this.live) this.#endTurn()
    })
  }

  /** The turn ends whatever the answer, so that docs which are refused hold up no others. */
  async acknowledge(): Promise<void> {
    const [session] = this.sessions.values()
    if (!session) throw sessionEnded()
    await session.acknowledge().finally(() => this.#endTurn())
  }

  tick(): void {
    if (this.live) this.#endTurn()
  }

  protected async connect(signal: AbortSignal): Promise<void> {
    const { doc } = this
    if (!doc.replica.descriptor) await doc.replica.load()
    if (doc.replica.descriptor?.space) await doc.replica.policy.membership?.whenKnown(signal)
    const follow = doc.needs()?.follow === true
    if (!follow && !doc.open && !this.#release && this.sessions.size === 0) {
      const release = await this.#turns.acquire(signal)
      if (signal.aborted) release()
      else this.#release = release
    }
    const subscribe = async (peerId: PeerId): Promise<void> => {
      const attach = (): Promise<void> => this.attach(peerId, { scope: SearchScope.network, follow }, signal)
      await attach().catch(async (error) => {
        const membership = doc.replica.descriptor && doc.replica.policy.membership
        if (!(await membership?.appeal(error, peerId, signal))) throw error
        await attach()
      })
      this.keepOnly([peerId])
    }
    await this.#gateways.ask(subscribe, { signal, once: true }).catch((cause) => {
      // An app that opens too much is told so. Writes only wait, since a subscription may be free later.
      if (follow || !hasCode(cause, 'RATE_LIMITED')) throw cause
      throw new SeedmeshError('OFFLINE', cause.message, { cause })
    })
  }

  #endTurn(): void {
    this.#release?.()
    this.#release = undefined
  }
}
