import { forEachBatch } from '../../../base/async/batches.ts'
import type { Cancel } from '../../../base/clock.ts'
import type { Key } from '../../../base/keys.ts'
import type { PinsDeps } from '../../contract.ts'
import type { Keeper } from '../keeper.ts'
import { BATCH } from '../protocol.ts'
import type { Book } from '../records/book.ts'
import { accountKey, isBlock, keptBy, type PinRecord } from '../records/record.ts'
import type { Gateways } from './gateways.ts'
import { isOlderGateway, type Publisher, RETRY_MS } from './publisher.ts'

export interface HandoverParts {
  book: Book
  gateways: Gateways
  publisher: Publisher
  keeper: Keeper
}

/**
 * Makes pins follow their keys. This gateway fetches what it has become a home of. What it is no longer a home
 * of, it goes on keeping until every present home has both the records and the data on disk.
 */
export class Handover {
  readonly #deps: PinsDeps
  readonly #parts: HandoverParts
  #state: 'idle' | 'running' | 'run-again' = 'idle'
  #cancelRetry: Cancel | undefined

  constructor(deps: PinsDeps, parts: HandoverParts) {
    this.#deps = deps
    this.#parts = parts
    parts.book.events.on('write', ({ record, removed }) => {
      if (removed || isBlock(record)) return
      if (this.#isStray(record)) this.#runLater()
      // A run lets a key go only for the version of the record that it handed over.
      const key = keptBy(record)
      if (key && parts.keeper.keeps(key)) this.kept(key)
    })
  }

  /** A gateway that could not reach a home, or knows of fewer, may have this one keep a key in its place. */
  kept(key: Key): void {
    if (!this.#parts.gateways.isHome(key)) this.#runLater()
  }

  async run(): Promise<void> {
    this.stop()
    if (this.#state !== 'idle') {
      this.#state = 'run-again'
      return
    }
    this.#state = 'running'
    const { context } = this.#deps
    let complete = true
    await forEachBatch(context, this.#parts.book.all(), BATCH, async (records) => {
      const handed = await this.#review(records.filter((it) => !isBlock(it))).catch((err) => {
        context.log.debug({ err }, 'pins could not be handed to their homes')
        // An upgrade restarts that gateway, which starts another run.
        return isOlderGateway(err)
      })
      complete &&= handed
    })
    const again = this.#state !== 'running'
    this.#state = 'idle'
    if (again) this.stop()
    if (again || !complete) this.#runLater(again ? 0 : RETRY_MS)
  }

  /** Cancels the run that is planned. */
  stop(): void {
    this.#cancelRetry?.()
    this.#cancelRetry = undefined
  }

  #runLater(delayMs: number = RETRY_MS): void {
    const { clock, stopping } = this.#deps.context
    if (!stopping.aborted) this.#cancelRetry ??= clock.after(delayMs, () => this.run())
  }

  /** Whether this gateway is a home of neither the record's key nor its user. */
  #isStray(record: PinRecord): boolean {
    const { gateways } = this.#parts
    const key = keptBy(record)
    return !(key && gateways.isHome(key)) && !gateways.isHome(accountKey(record.user))
  }

  /** Resolves to whether nothing is left to hand over. */
  async #review(records: PinRecord[]): Promise<boolean> {
    const { book, gateways, publisher, keeper } = this.#parts
    const withData: PinRecord[] = []
    const without: PinRecord[] = []
    for (const record of records) {
      const key = book.isLive(record) ? keptBy(record) : undefined
      if (key && gateways.isHome(key)) keeper.ensure(key)
      else if (key && keeper.keeps(key)) withData.push(record)
      else if (this.#isStray(record)) without.push(record)
    }
    const tookData = withData.length === 0 || (await publisher.publish(withData, 'take-over'))
    const tookRest = without.length === 0 || (await publisher.publish(without))
    // The homes are looked at again, as they may have changed meanwhile.
    for (const record of [...(tookData ? withData : []), ...(tookRest ? without : [])]) {
      const key = keptBy(record)
      if (key && tookData && book.isLive(record) && !gateways.isHome(key)) keeper.release(key)
      if (this.#isStray(record)) book.remove(record)
    }
    return tookData && tookRest
  }
}
