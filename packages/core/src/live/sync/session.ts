import { sharedController } from '../../base/async/abort.ts'
import { SerialQueue } from '../../base/async/serial-queue.ts'
import type { Cancel } from '../../base/clock.ts'
import type { PeerId } from '../../base/keys.ts'
import type { Wire } from '../../wire/contract.ts'
import { sessionEnded } from '../errors.ts'
import type { Update } from '../model/update.ts'
import type { Pushed } from './docs.pb.ts'
import { type SearchScope, UNSUBSCRIBE, UPDATE } from './protocol.ts'
import { SendQueue } from './send-queue.ts'
import type { DocSession, Page, SyncedDoc } from './synced-doc.ts'

/** The slowest link over which a large page is still given time to arrive. */
const SLOWEST_BYTES_PER_MS = 16
const SEND_TIMEOUT_MS = 30_000

/** One end of a session: what the subscriber (outbound) and the peer that serves it (inbound) share. */
export abstract class BaseSession implements DocSession {
  readonly peerId: PeerId
  readonly id: number
  abstract readonly scope: SearchScope
  abstract readonly outbound: boolean
  readonly queue: SendQueue
  readonly incoming = new SerialQueue()
  opened = false
  sends = true
  sendsSince = 0
  pulling: Promise<unknown> | undefined
  protected readonly doc: SyncedDoc
  protected readonly ending = sharedController()
  protected abstract readonly request: Wire['request']
  readonly #unprotect: Cancel

  constructor(doc: SyncedDoc, peerId: PeerId, id: number) {
    this.doc = doc
    this.peerId = peerId
    this.id = id
    this.queue = new SendQueue(
      doc.deps,
      peerId,
      async (page, unhurried) => this.onSent(page, await this.push(doc.pushOf(page), unhurried)),
      (error) => this.end(error),
    )
    this.#unprotect = doc.deps.pool.protect(peerId)
    doc.attach(this)
  }

  get ended(): boolean {
    return this.ending.signal.aborted
  }

  abstract tick(): void

  end(error: unknown = sessionEnded(), tell = true): void {
    if (this.ended) return
    const { deps, key } = this.doc
    this.ending.abort(error)
    this.queue.close(error)
    this.doc.detach(this)
    this.doc.events.emit('session-end', this)
    this.#unprotect()
    const signal = deps.context.stopping
    // If this is lost, the lease runs out or the next renewal is refused.
    if (tell)
      deps.wire.request(this.peerId, UNSUBSCRIBE, { key, session: this.id }, { signal }).catch(() => {})
    this.onEnd(error)
  }

  push(request: Page, unhurried: boolean): Promise<Pushed> {
    const timeoutMs = SEND_TIMEOUT_MS + Math.ceil(request.updates.length / SLOWEST_BYTES_PER_MS)
    return this.request(this.peerId, UPDATE, request, { signal: this.ending.signal, timeoutMs, unhurried })
  }

  protected markOpened(): void {
    if (this.opened || this.ended) return
    this.opened = true
    this.doc.events.emit('session-open', this)
  }

  protected abstract onEnd(error: unknown): void

  protected abstract onSent(page: Update[], reply: Pushed): void | Promise<void>
}
