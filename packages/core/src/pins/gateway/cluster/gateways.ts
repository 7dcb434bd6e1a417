// Pins across a network. A pin's record is kept at the homes of its key, which keep the data, and at the homes
// of its user, which keep the account. A block's is kept everywhere. This file sends requests to those
// gateways, publisher.ts writes records to them, anti-entropy.ts mends what one missed, and handover.ts passes
// on what this gateway is no longer a home of.

import { isRetryable } from '../../../base/errors.ts'
import type { PeerId } from '../../../base/keys.ts'
import { forEach } from '../../../blobs/pipeline.ts'
import { type ClusterHandler, type Routing, WRITE_QUORUM } from '../../../routing/contract.ts'
import type { Method } from '../../../wire/contract.ts'
import type { PinsDeps } from '../../contract.ts'
import { BATCH } from '../protocol.ts'

/** A home that fails is replaced by the next nearest gateway, this many times over. */
const MAX_ROUNDS = 4

/** Something to send to the homes of `routingKey`. */
export interface Routed {
  routingKey: string
}

/** Requests to gateways. This gateway is asked as any other, so that one code path serves a network of one. */
export class Gateways {
  readonly view: NonNullable<Routing['cluster']>
  readonly #deps: PinsDeps

  constructor(deps: PinsDeps) {
    this.#deps = deps
    this.view = deps.routing.cluster as Gateways['view']
  }

  isHome(routingKey: string): boolean {
    return this.view.isHome(routingKey)
  }

  serve<Request, Reply>(method: Method<Request, Reply>, handler: ClusterHandler<Request, Reply>): void {
    this.view.serve(method, handler)
  }

  ask<Request, Reply>(
    peerId: PeerId,
    method: Method<Request, Reply>,
    request: Partial<Request>,
    signal: AbortSignal,
  ): Promise<Reply> {
    return this.view.ask(peerId, method, request, { signal })
  }

  askHome<Request, Reply>(
    routingKey: string,
    method: Method<Request, Reply>,
    request: Partial<Request>,
    signal: AbortSignal,
  ): Promise<Reply> {
    return this.view.askHome(routingKey, method, request, { signal })
  }

  /**
   * Sends each item to all its homes, in batches. Resolves to the failures, by gateway, and rejects unless
   * `WRITE_QUORUM` homes of each item took it, or all of them where there are fewer.
   */
  async spread<Item extends Routed>(
    items: readonly Item[],
    send: (peerId: PeerId, batch: Item[]) => Promise<unknown>,
    signal: AbortSignal,
  ): Promise<Map<PeerId, unknown>> {
    const failures = new Map<PeerId, unknown>()
    const sent = new Map<PeerId, Set<Item>>()
    const homes = new Map<string, PeerId[]>()
    const homesOf = (item: Item): PeerId[] => homes.get(item.routingKey) as PeerId[]
    for (let round = 0, failed = -1; round < MAX_ROUNDS && failures.size > failed; round++) {
      failed = failures.size
      await forEach(new Set(items.map((it) => it.routingKey)), async (routingKey) =>
        homes.set(routingKey, await this.#deps.routing.homes(routingKey, signal)),
      )
      const due = new Map<PeerId, Item[]>()
      for (const item of items) {
        for (const peerId of homesOf(item)) {
          if (failures.has(peerId) || sent.get(peerId)?.has(item)) continue
          sent.set(peerId, (sent.get(peerId) ?? new Set<Item>()).add(item))
          if (!due.get(peerId)?.push(item)) due.set(peerId, [item])
        }
      }
      await forEach(due, async ([peerId, list]) => {
        try {
          for (let at = 0; at < list.length; at += BATCH) await send(peerId, list.slice(at, at + BATCH))
        } catch (error) {
          failures.set(peerId, error)
        }
      })
      signal.throwIfAborted()
    }
    for (const homeIds of homes.values()) {
      const errors = homeIds.filter((it) => failures.has(it)).map((it) => failures.get(it))
      if (homeIds.length - errors.length >= Math.min(WRITE_QUORUM, homeIds.length)) continue
      throw errors.find(isRetryable) ?? errors[0]
    }
    return failures
  }
}
