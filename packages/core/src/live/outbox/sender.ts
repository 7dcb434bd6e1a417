import { ERROR_CODES, invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { isUnreachable, readOnlyError, sessionEnded } from '../errors.ts'
import type { Update } from '../model/update.ts'
import { SearchScope } from '../sync/protocol.ts'
import { encodePage, SendQueue } from '../sync/send-queue.ts'
import type { DocSession, SyncedDoc } from '../sync/synced-doc.ts'

/** This peer's writes on their way over one session with its gateway. */
interface Delivery {
  readonly session: DocSession
  readonly queue: SendQueue
  /** What the gateway has taken and not acknowledged, as it was sent, by id. A later write may prune the update. */
  readonly taken: Map<string, Uint8Array>
}

/** What a sender needs of its doc. */
export interface SendingDoc extends SyncedDoc {
  readonly batcher: { reseal(updates: readonly Update[], wereRefused: boolean): Promise<Set<Update>> }
}

/** What a sender needs of its outbox. */
interface Verdicts {
  readonly updates: Update[]
  readonly refusal: SeedmeshError | undefined
  taken(updates: readonly Update[]): void
  refuse(updates: readonly Update[], error: SeedmeshError): void
}

/** Sends a leaf's own writes: to its gateway, which gives a verdict on each, and to the leaves it is linked to. */
export class Sender {
  readonly #doc: SendingDoc
  readonly #outbox: Verdicts
  readonly #deliveries = new Map<DocSession, Delivery>()
  /** How many writes have been sealed anew. */
  #resealed = 0

  constructor(doc: SendingDoc, outbox: Verdicts) {
    this.#outbox = outbox
    this.#doc = doc
    doc.events.on('session-open', (session) => {
      if (session.outbound && session.scope === SearchScope.network) this.#deliverOver(session)
      this.#offer(session, outbox.updates)
    })
    doc.events.on('session-end', (session) => {
      this.#deliveries.get(session)?.queue.close(sessionEnded())
      this.#deliveries.delete(session)
    })
  }

  send(updates: readonly Update[]): void {
    for (const session of this.#doc.allSessions()) if (session.opened) this.#offer(session, updates)
  }

  /** Resolves, once the gateway has answered for all that was sent, to what it has taken and `acknowledge` covers. */
  async deliver(acknowledge: () => Promise<void>): Promise<Omit<Delivery, 'queue'>> {
    // An old session serves until the new one does.
    const [delivery] = this.#deliveries.values()
    if (!delivery) throw sessionEnded()
    let resealed: number
    do {
      resealed = this.#resealed
      await delivery.queue.drained()
      // A write that replaces a deferred or a stale one is queued while its page is still being answered.
      await delivery.queue.drained()
    } while (resealed !== this.#resealed)
    const taken = new Map(delivery.taken)
    await acknowledge()
    if (delivery.session.ended) throw sessionEnded()
    for (const id of taken.keys()) delivery.taken.delete(id)
    return { session: delivery.session, taken }
  }

  #deliverOver(session: DocSession): void {
    const queue = new SendQueue(
      this.#doc.deps,
      session.peerId,
      (page, unhurried) => this.#push(delivery, page, unhurried),
      (error) => session.end(error),
    )
    const delivery: Delivery = { session, queue, taken: new Map() }
    this.#deliveries.set(session, delivery)
    queue.resume()
  }

  #offer(session: DocSession, updates: readonly Update[]): void {
    const delivery = this.#deliveries.get(session)
    if (delivery) delivery.queue.add(updates)
    else if (session.sends && !this.#doc.deps.access.allows(session.peerId, 'gateway')) {
      session.queue.add(updates.filter((it) => it.timestamp >= session.sendsSince))
    }
  }

  async #push({ session, taken }: Delivery, offered: Update[], unhurried: boolean): Promise<void> {
    const { key, outbox, deps, events } = this.#doc
    if (!session.sends) return this.#refuse(offered, readOnlyError())
    const { membership } = this.#doc.replica.policy
    const page = membership ? await this.#withoutStale(offered, false) : offered
    if (page.length === 0) return
    const sent = page.map((it) => it.bytes)
    const refused = new Map<Update, SeedmeshError>()
    try {
      const reply = await session.push(
        { key, updates: encodePage(page), own: true, ...outbox.pinning },
        // Nothing would hurry the reply to a write that is tried again, or to one that a flush has overtaken.
        unhurried && !this.#outbox.refusal && !this.#doc.acks.awaited,
      )
      const code = ERROR_CODES.find((it) => it === reply.refusalCode) ?? 'FORBIDDEN'
      const refusal = reply.refused.length > 0 && new SeedmeshError(code, reply.refusalMessage)
      for (const at of reply.refused) if (refusal && page[at]) refused.set(page[at], refusal)
      if (reply.horizon > 0) {
        deps.time.syncToHorizon(reply.horizon)
        const why = "A write is dated over 48 hours ahead of a gateway's clock. Correct the clocks."
        for (const it of page) if (it.timestamp > reply.horizon) refused.set(it, invalidArgument(why))
        await this.#doc.onGatewayReply()
      }
    } catch (error) {
      if (isUnreachable(error) || !(error instanceof SeedmeshError)) throw error
      return this.#refuse(page, error)
    }
    events.emit('progress', undefined)
    for (const [at, update] of page.entries())
      if (!refused.has(update)) taken.set(update.id, sent[at] as Uint8Array)
    this.#outbox.taken(page.filter((it) => !refused.has(it)))
    const [error] = refused.values()
    if (!error) return
    const mayBeStale = membership && error.code === 'FORBIDDEN'
    const left = mayBeStale ? await this.#withoutStale([...refused.keys()], true) : [...refused.keys()]
    if (left.length > 0) this.#refuse(left, error)
  }

  /** Has those that are under an old secret sealed anew, which queues them again, and resolves to the others. */
  async #withoutStale(updates: Update[], wereRefused: boolean): Promise<Update[]> {
    try {
      const stale = await this.#doc.batcher.reseal(updates, wereRefused)
      this.#resealed += stale.size
      return updates.filter((it) => !stale.has(it))
    } catch (error) {
      if (isUnreachable(error) || !(error instanceof SeedmeshError)) throw error
      this.#refuse(updates, error)
      return []
    }
  }

  /** The app is told once, and not at each later try. */
  #refuse(updates: readonly Update[], error: SeedmeshError): void {
    const outbox = this.#outbox
    const before = outbox.refusal
    outbox.refuse(updates, error)
    if (outbox.refusal && before?.code !== error.code) this.#doc.report(error)
  }
}
