// Keeps each key on its homes. This file copies one key between two gateways: the sender offers, and the
// receiver pulls. quorum-write.ts uses that for new writes, and repair.ts when the homes change.

import { Emitter } from '../../../base/emitter.ts'
import { hasCode } from '../../../base/errors.ts'
import { type Key, type PeerId, parseKey } from '../../../base/keys.ts'
import { Refusal } from '../../../wire/index.ts'
import type { CopyOptions, Replicable } from '../../contract.ts'
import type { RoutingDeps } from '../../deps.ts'
import type { ClusterRequests } from '../cluster/requests.ts'
import { REPLICATE } from '../protocol.ts'

export type CopyOutcome =
  | { kind: 'copied'; bytes: number }
  /** The gateway answered, and will not take the copy. Asking again would not help. */
  | { kind: 'refused'; error: Error }
  | { kind: 'failed' }

export interface Offer extends Omit<CopyOptions, 'signal'> {
  handoff?: boolean
}

/** Has other gateways copy keys from this one, and copies from them when asked. */
export class ReplicaTransfer {
  readonly events = new Emitter<{ repaired: { key: Key } }>()
  /**
   * Keys kept here because their homes were full. They are published, so that readers find this gateway as a
   * holder.
   */
  readonly handoffKeys = new Set<Key>()
  readonly #deps: RoutingDeps
  readonly #requests: ClusterRequests
  readonly #publish: (key: Key) => Promise<void>
  readonly #replicable: (key: Key) => Replicable

  constructor(
    deps: RoutingDeps,
    requests: ClusterRequests,
    replicable: (key: Key) => Replicable,
    publish: (key: Key) => Promise<void>,
  ) {
    this.#deps = deps
    this.#requests = requests
    this.#replicable = replicable
    this.#publish = publish
    const { context, cache, wire } = deps
    wire.serve(REPLICATE, async ({ key: text, idleMs, handoff }, caller) => {
      const key = parseKey(text)
      // An age rather than a time, since the two clocks need not agree.
      const cause: CopyOptions['cause'] =
        idleMs === undefined
          ? { kind: 'use' }
          : { kind: 'repair', lastAccessMs: context.clock.now() - idleMs }
      const before = cache.peek(key)?.bytes ?? 0
      await replicable(key).copyFrom(key, caller.peerId, {
        cause,
        signal: caller.signal,
        onProgress: () => caller.progress(),
      })
      if (handoff) await this.handoff(key)
      else if (cause.kind === 'repair') this.events.emit('repaired', { key })
      return { bytes: Math.max(0, (cache.peek(key)?.bytes ?? 0) - before) }
    })
    cache.on('drop', ({ key }) => {
      if (this.handoffKeys.delete(key)) void publish(key)
    })
  }

  isWhole(key: Key): Promise<boolean> {
    return this.#replicable(key).isWhole(key)
  }

  async handoff(key: Key): Promise<void> {
    if (this.handoffKeys.has(key) || !this.#deps.cache.peek(key)) return
    this.handoffKeys.add(key)
    await this.#publish(key)
  }

  /** Resolves when the other gateway has the key on disk, or will not. It never rejects. */
  async offer(key: Key, peerId: PeerId, { cause, onProgress, handoff }: Offer): Promise<CopyOutcome> {
    const { context } = this.#deps
    const idleMs =
      cause.kind === 'use' ? undefined : Math.max(0, Math.round(context.clock.now() - cause.lastAccessMs))
    try {
      const { bytes } = await this.#requests.ask(peerId, REPLICATE, { key, idleMs, handoff }, { onProgress })
      return { kind: 'copied', bytes }
    } catch (error) {
      context.log.debug({ err: error, key, peerId }, 'a gateway did not take a copy')
      if (error instanceof Refusal && !hasCode(error, 'OFFLINE', 'TIMEOUT', 'STOPPED', 'FORBIDDEN')) {
        return { kind: 'refused', error }
      }
      return { kind: 'failed' }
    }
  }
}
