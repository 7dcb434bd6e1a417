import { type AuthorId, type DocKey, parseAppKey, parseAuthorText } from '../../base/keys.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import { type RecordRules, TOMBSTONE_MS } from '../../routing/gateway/records/contract.ts'
import { RecordSet } from '../../routing/gateway/records/record-set.ts'
import { RecordReplication } from '../../routing/gateway/records/replication.ts'
import { RecordStore } from '../../routing/gateway/records/store.ts'
import { Membership } from '../spaces.pb.ts'
import { MEMBERSHIP_METHODS, READ_MEMBERSHIPS } from './protocol.ts'

export const MEMBERSHIPS = 'members/'
/** Anyone can add an author to a space. The earliest are listed, so that nobody can crowd those out. */
const MAX_LISTED = 10_000

export const MEMBERSHIP_RULES: RecordRules<Membership> = {
  codec: Membership,
  check: (record) => ({
    ...record,
    author: parseAuthorText(record.author, 'author', 'A member'),
    space: parseAppKey(record.space, 'space').key,
  }),
  idOf: ({ author, space }) => author + space,
  isNewer: (a, b) => (a.stamp - b.stamp || Number(a.ended) - Number(b.ended)) > 0,
  versionOf: ({ stamp, ended }) => `${stamp} ${ended}`,
  forgetAtMs: ({ stamp, ended }) => (ended ? stamp + TOMBSTONE_MS : Number.POSITIVE_INFINITY),
  routingKeysOf: ({ author, space }) => [author, space],
}

/**
 * Which spaces each author is in, for `spaces()` on a new device. A record is kept at the homes of its author, which
 * list it, and at those of its space, which keep it true to the roster. It grants nothing.
 */
export class Memberships {
  readonly #layers: GatewayLayers
  readonly #set: RecordSet<Membership>
  readonly #store: RecordStore<Membership>
  readonly #replication: RecordReplication<Membership>
  /** The records that have not ended, under both their author and their space. */
  readonly #index = new Map<string, Set<Membership>>()

  constructor(layers: GatewayLayers) {
    this.#layers = layers
    const { context, cluster, erasures } = layers
    this.#set = new RecordSet(context.clock, MEMBERSHIP_RULES)
    const layout = { prefixes: [MEMBERSHIPS], rowOf: (it: Membership) => MEMBERSHIPS + it.author + it.space }
    this.#store = new RecordStore(layers, this.#set, layout)
    this.#replication = new RecordReplication(layers, cluster, {
      store: this.#store,
      methods: MEMBERSHIP_METHODS,
      commit: async () => {},
    })
    this.#set.events.on('write', ({ record, removed, replaced }) => {
      for (const name of [record.author, record.space]) {
        const records = this.#index.get(name) ?? new Set()
        records.delete(replaced ?? record)
        if (!removed && !record.ended) records.add(record)
        if (records.size > 0) this.#index.set(name, records)
        else this.#index.delete(name)
      }
    })
    cluster.serve(READ_MEMBERSHIPS, async ({ author }, { signal }) => {
      // The operator may have erased a space, with its only user.
      const records = (await this.#under(author, signal)).filter((it) => !erasures.has(it.space as DocKey))
      records.sort((a, b) => a.stamp - b.stamp)
      return { items: records.slice(0, MAX_LISTED).map((it) => ({ key: it.space, bytes: 0 })) }
    })
  }

  load(): Promise<void> {
    return this.#store.load()
  }

  /** At a home of the space: resolves when the records of these members, and of no others, are at their homes. */
  async set(space: DocKey, members: ReadonlyMap<AuthorId, unknown>): Promise<void> {
    const { clock, stopping } = this.#layers.context
    const listed = new Set((await this.#under(space, stopping)).map((it) => it.author as AuthorId))
    const changed = [...listed, ...members.keys()].filter((it) => listed.has(it) !== members.has(it))
    if (changed.length === 0) return
    const nowMs = Math.floor(clock.now())
    const records = changed.map((author) => {
      const stamp = Math.max(nowMs, (this.#set.get(author + space)?.stamp ?? 0) + 1)
      return { author, space, stamp, ended: !members.has(author) }
    })
    await this.#replication.publish(this.#set.merge(records))
  }

  stop(): Promise<void> {
    this.#set.stop()
    return this.#store.stop()
  }

  async #under(name: string, signal: AbortSignal): Promise<Membership[]> {
    await this.#replication.caughtUp(signal)
    return [...(this.#index.get(name) ?? [])]
  }
}
