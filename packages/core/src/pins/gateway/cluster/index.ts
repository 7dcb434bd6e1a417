// Pins across a cluster. A pin's record is kept at the homes of its key, which keep the data, and at the homes
// of its user, which keep the account. A block's is kept everywhere. Routing replicates the records. This file
// makes the pinned data follow them.

import { forEach } from '../../../base/async/pipeline.ts'
import type { Key, PeerId } from '../../../base/keys.ts'
import { RecordReplication } from '../../../routing/gateway/records/replication.ts'
import type { Offer, Replicator } from '../../../routing/gateway/replication/contract.ts'
import { orphansAmong } from '../accounts.ts'
import { COPIED_AT_ONCE } from '../home.ts'
import type { PinParts } from '../parts.ts'
import { BATCH, COMPARE_RECORDS, KEEP, WRITE_RECORDS } from '../protocol.ts'
import { checkRecord, keptBy, type PinRecord } from '../records/record.ts'

type Parts = Omit<PinParts, 'replication'>

/**
 * This gateway fetches what it has become a home of. What it is no longer a home of, it goes on keeping until
 * every present home has both the records and the data on disk. With a shared bucket there is nothing to hand over,
 * and a key's nearest home alone sees to it that the key is there.
 */
export class PinReplication {
  readonly #parts: Parts
  readonly #records: RecordReplication<PinRecord>
  readonly #keys: Replicator<Key>

  constructor(parts: Parts) {
    this.#parts = parts
    const { archive, cluster, pinIndex, store, keeper } = parts
    const isKept = (key: Key | undefined): boolean => key !== undefined && keeper.keeps(key)
    this.#records = new RecordReplication(parts, cluster, {
      store,
      methods: { write: WRITE_RECORDS, compare: COMPARE_RECORDS },
      commit: (changed) => this.#commit(changed),
      isInUse: (record) => pinIndex.isLive(record) && isKept(keptBy(record)),
      onSettled: () =>
        this.#keys.repairWhere((key) => {
          if (!cluster.isKeeper(key)) return !archive.shared && keeper.keeps(key)
          if (pinIndex.pinsOf(key)) keeper.ensure(key)
          return false
        }),
    })
    this.#keys = cluster.replicator<Key>({
      batchSize: BATCH,
      copies: archive.shared ? 1 : undefined,
      routingKeysOf: (key) => [key],
      list: () => pinIndex.pinnedKeys(),
      current: (key) => (pinIndex.pinsOf(key) ? key : undefined),
      send: (peerId, keys, offer) => this.#send(peerId, keys, offer),
      release: (key) => {
        if (archive.shared || cluster.isHome(key)) return
        keeper.release(key)
        for (const record of pinIndex.pinsOf(key) ?? []) this.#records.handOverIfStray(record)
      },
    })

    cluster.serve(KEEP, async ({ records, offered }, { peerId, signal }) => {
      // Another gateway may have put the data in a shared bucket already.
      const isKnown = keysOf(records).every((key) => archive.has(key))
      if (!isKnown && peerId !== parts.context.id) await cluster.refreshArchive()
      const committed = this.#commit(pinIndex.merge(records.map(checkRecord)))
      const keep = async (key: Key): Promise<void> => {
        await keeper.keep(key, offered.includes(key) ? peerId : undefined, signal)
        this.kept(key)
      }
      await Promise.all([committed, forEach(keysOf(records), keep, COPIED_AT_ONCE)])
      return {}
    })
  }

  async publish(records: readonly PinRecord[], { withData = false } = {}): Promise<void> {
    const options = { signal: this.#parts.context.stopping, waitForAll: true }
    await Promise.all([
      this.#records.publish(records),
      withData && this.#keys.write(keysOf(records), options),
    ])
  }

  caughtUp(signal: AbortSignal): Promise<void> {
    return this.#records.caughtUp(signal)
  }

  /** A gateway that could not reach a home, or knows of fewer, may have this one keep a key in its place. */
  kept(key: Key): void {
    if (!this.#parts.archive.shared && !this.#parts.cluster.isKeeper(key)) this.#keys.repair(key, 'later')
  }

  #commit(changed: readonly PinRecord[]): Promise<unknown> {
    const { pinIndex, store, keeper } = this.#parts
    const orphans = pinIndex.merge(orphansAmong(pinIndex, changed))
    if (orphans.length > 0) this.publish(orphans).catch(() => {})
    return Promise.all([store.save(), keeper.settled()])
  }

  async #send(peerId: PeerId, keys: Key[], { reason }: Offer): Promise<void> {
    const { cluster, pinIndex, keeper } = this.#parts
    const pins = keys.map((key) => [...(pinIndex.pinsOf(key) ?? [])])
    // Before this gateway lets a key go, the home needs every pin of it, and all that the copy here has.
    const offered = reason === 'repair' ? keys.filter((key) => keeper.keeps(key)) : []
    if (offered.length > 0) await this.#records.send(peerId, pins.flat())
    await cluster.ask(peerId, KEEP, { records: pins.flatMap((it) => it.slice(-1)), offered })
  }
}

function keysOf(records: readonly PinRecord[]): Key[] {
  return [...new Set(records.flatMap((it) => keptBy(it) ?? []))]
}
