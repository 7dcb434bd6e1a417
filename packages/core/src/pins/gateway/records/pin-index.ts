import type { Clock } from '../../../base/clock.ts'
import { Emitter } from '../../../base/emitter.ts'
import { isDoc, type Key, type StorageKey } from '../../../base/keys.ts'
import { Multimap } from '../../../base/multimap.ts'
import { Deadlines } from '../../../routing/gateway/records/deadlines.ts'
import { RecordSet, type RecordSetEvents } from '../../../routing/gateway/records/record-set.ts'
import { entryOf, idOf, isBlock, isLive, isShare, keptBy, PIN_RULES, type PinRecord } from './record.ts'

/** A user can make any number of tombstones. Past this, the oldest are forgotten early. */
const MAX_TOMBSTONES = 250_000

/** One user's live records. */
export interface Account {
  readonly user: string
  pins: number
  /** The blobs that the user pays for, each once, with the records that keep it. */
  readonly blobs: Multimap<Key, PinRecord>
  used: number
  /** With the members of folders and the shares of docs. */
  records: number
}

export interface PinIndexEvents {
  /** A key has got its first live pin, or lost its last. */
  pinned: Key
  unpinned: Key
  blocked: Key
  expired: PinRecord
}

/** The pins and blocks that this gateway has, indexed by key and by user. No I/O. */
export class PinIndex {
  readonly events = new Emitter<PinIndexEvents>()
  readonly #clock: Clock
  readonly set: RecordSet<PinRecord>
  readonly #blocks = new Map<string, PinRecord>()
  readonly #expiries: Deadlines
  // These hold live pins only.
  readonly #live = new Set<PinRecord>()
  readonly #byKey = new Multimap<Key, PinRecord>()
  readonly #byFolder = new Multimap<string, PinRecord>()
  readonly #shares = new Multimap<string, PinRecord>()
  readonly #bySpace = new Multimap<string, PinRecord>()
  readonly #accounts = new Map<string, Account>()
  /** Pins that have ended or expired, the oldest first. */
  readonly #tombstones = new Set<PinRecord>()

  constructor(clock: Clock) {
    this.#clock = clock
    this.#expiries = new Deadlines(clock, (id) => this.#expire(this.set.get(id) as PinRecord))
    // A block, even one that has ended, deletes every older pin of its key, so a gateway that missed both the
    // block and its end still drops those pins.
    const isVoid = (it: PinRecord): boolean => !isBlock(it) && it.stamp <= this.blockedUntil(it)
    this.set = new RecordSet(clock, PIN_RULES, isVoid)
    this.set.events.on('write', (write) => this.#follow(write))
    this.set.events.on('merged', (taken) => {
      const blocks = taken.filter(isBlock)
      // One pass for all of them: blocks are rare, and an index by folder's index would cost every pin.
      if (blocks.length > 0) for (const it of [...this.#live]) if (isVoid(it)) this.set.remove(it)
      for (const it of blocks) if (this.isBlocked(it.root)) this.events.emit('blocked', it.root as Key)
      for (const oldest of this.#tombstones) {
        if (this.#tombstones.size <= MAX_TOMBSTONES) break
        this.set.remove(oldest)
      }
    })
  }

  get liveRecords(): number {
    return this.#live.size
  }

  get(user: string, root: string, member = ''): PinRecord | undefined {
    return this.set.get(idOf({ user, root, member }))
  }

  /** Whether this very version is current, and a pin that is in force. */
  isLive(record: PinRecord | undefined): record is PinRecord {
    return record !== undefined && this.#live.has(record)
  }

  pinsOf(key: Key): Iterable<PinRecord> | undefined {
    return this.#byKey.get(key)
  }

  /** With a `space`, only its pins count. */
  hasPin(key: Key, space: string): boolean {
    const pins = this.#byKey.get(key)
    return pins !== undefined && (!space || [...pins].some((it) => it.space === space))
  }

  pinnedKeys(): Key[] {
    return [...this.#byKey.keys()]
  }

  membersOf(user: string, root: string): PinRecord[] {
    return this.#byFolder.list(idOf({ user, root, member: '' }))
  }

  sharesOf(doc: Key): PinRecord[] {
    return this.#shares.list(doc)
  }

  /** A space's pins, with the members of its folders and the shares of its docs. */
  ofSpace(space: string): PinRecord[] {
    return this.#bySpace.list(space)
  }

  /** What a pin comes to for its user: with a folder's blobs, or with the user's share of a doc. */
  sizeOf({ user, root, bytes }: PinRecord): number {
    const share = this.get(user, root, root)
    const parts = this.isLive(share) ? [share] : this.membersOf(user, root)
    return parts.reduce((sum, it) => sum + it.bytes, bytes)
  }

  /** All of a user's live records. It looks at everyone's. */
  recordsOf(user: string): PinRecord[] {
    return [...this.#live].filter((it) => it.user === user)
  }

  account(user: string): Readonly<Account> | undefined {
    return this.#accounts.get(user)
  }

  accounts(): Iterable<Readonly<Account>> {
    return this.#accounts.values()
  }

  isBlocked(key: string): boolean {
    return this.#blocks.get(key)?.ended === false
  }

  blockedKeys(): Key[] {
    return [...this.#blocks.values()].filter((it) => !it.ended).map((it) => it.root as Key)
  }

  /** The stamp that a pin must pass to outlive the blocks, past or present, of its key and of its folder. */
  blockedUntil({ root, member }: Pick<PinRecord, 'root' | 'member'>): number {
    if (this.#blocks.size === 0) return 0
    const stampOf = (key: string): number => this.#blocks.get(key)?.stamp ?? 0
    return Math.max(stampOf(entryOf(root as StorageKey)), stampOf(member))
  }

  /** Takes the records that are newer than ours, and returns those. */
  merge(records: readonly PinRecord[]): PinRecord[] {
    return this.set.merge(records)
  }

  stop(): void {
    this.set.stop()
    this.#expiries.stop()
  }

  #follow({ record, removed, replaced }: RecordSetEvents<PinRecord>['write']): void {
    if (isBlock(record)) {
      if (removed) this.#blocks.delete(record.root)
      else this.#blocks.set(record.root, record)
      return
    }
    const live = !removed && isLive(record, this.#clock.now())
    this.#expiries.set(idOf(record), live && record.expires ? record.expires : Number.POSITIVE_INFINITY)
    if (removed) this.#unlist(record)
    else if (live) this.#list(record)
    else this.#tombstones.add(record)
    // The old version goes after the new one is listed, so that its key is never without a pin.
    if (replaced) this.#unlist(replaced)
  }

  #expire(record: PinRecord): void {
    this.#unlist(record)
    this.#tombstones.add(record)
    this.events.emit('expired', record)
  }

  #list(record: PinRecord): void {
    const { user } = record
    const account = this.#accounts.get(user) ?? {
      user,
      pins: 0,
      blobs: new Multimap(),
      used: 0,
      records: 0,
    }
    this.#accounts.set(user, account)
    // One string in memory for all of the user's records.
    record.user = account.user
    this.#live.add(record)
    account.records++
    charge(account, record, 1)
    if (record.space) this.#bySpace.add(record.space, record)
    if (isShare(record)) this.#shares.add(record.root, record)
    else if (record.member) this.#byFolder.add(idOf({ ...record, member: '' }), record)
    else account.pins++
    const key = keptBy(record)
    if (key && this.#byKey.add(key, record)) this.events.emit('pinned', key)
  }

  #unlist(record: PinRecord): void {
    this.#tombstones.delete(record)
    if (!this.#live.delete(record)) return
    const account = this.#accounts.get(record.user) as Account
    charge(account, record, -1)
    this.#bySpace.delete(record.space, record)
    if (--account.records === 0) this.#accounts.delete(record.user)
    if (isShare(record)) this.#shares.delete(record.root, record)
    else if (record.member) this.#byFolder.delete(idOf({ ...record, member: '' }), record)
    else account.pins--
    const key = keptBy(record)
    if (key && this.#byKey.delete(key, record)) this.events.emit('unpinned', key)
  }
}

/** Adds a record's bytes to an account, or takes them off. A blob counts while any record pays for it. */
function charge(account: Account, record: PinRecord, sign: 1 | -1): void {
  const key = keptBy(record)
  if (!key || isDoc(key) || record.bytes === 0) {
    account.used += sign * record.bytes
    return
  }
  account.used -= chargeForBlob(account, key)
  if (sign > 0) account.blobs.add(key, record)
  else account.blobs.delete(key, record)
  account.used += chargeForBlob(account, key)
}

/** The records' charges differ only where one is of format 2, which counted no overhead. */
export function chargeForBlob(account: Account | undefined, key: Key): number {
  return account?.blobs.list(key).reduce((most, it) => Math.max(most, it.bytes), 0) ?? 0
}
