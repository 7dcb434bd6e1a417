import { abortable } from '../../../base/async/abort.ts'
import type { Context } from '../../../base/context.ts'
import { isRetryable } from '../../../base/errors.ts'
import { REPLICATION_FACTOR, WRITE_QUORUM } from '../../contract.ts'
import type { Lookups } from '../dht/lookup.ts'
import type { Contact, PeerTable } from '../dht/peer-table.ts'
import type { Offer, Placement, WriteOptions } from './contract.ts'

/** When so many gateways have failed an item that are not dead, no more are tried. */
const MAX_FAILURES = 10
const LOOKUPS_AT_ONCE = 32

export interface QuorumDeps {
  context: Context
  peers: PeerTable
  lookups: Lookups
}

/** The items of one routing key, and how far they have got. */
interface Slot<Item> {
  readonly routingKey: string
  readonly kadId: number
  readonly items: Item[]
  /** Gateways near the key that the routing table may lack. */
  lookedUp: readonly Contact[]
  readonly sending: Set<Contact>
  readonly holding: Set<Contact>
  readonly failures: Map<Contact, unknown>
}

/**
 * A sloppy quorum write, as in Dynamo: each item goes to the three nearest gateways that take it, so the next
 * nearest stands in for a home that is down or full. A repair has no stand-ins, as it is tried again instead.
 */
export class QuorumWrite<Item> {
  /**
   * Resolves when `WRITE_QUORUM` gateways have each item, or fewer if all the others are dead. Else it rejects
   * with the error of one that failed. The last copy goes on in the background.
   */
  readonly acknowledged: Promise<void>
  /** Resolves when nothing is under way any more, to the items that a home still lacks. */
  readonly missed: Promise<Set<Item>>
  readonly #deps: QuorumDeps
  readonly #placement: Placement<Item>
  readonly #options: WriteOptions & { isRepair?: boolean }
  readonly #copies: number
  readonly #quorum: number
  readonly #outcome = Promise.withResolvers<void>()
  /** The slots that the caller still waits for. */
  readonly #awaited = new Set<Slot<Item>>()

  constructor(
    deps: QuorumDeps,
    placement: Placement<Item>,
    items: readonly Item[],
    options: WriteOptions & { isRepair?: boolean },
  ) {
    this.#deps = deps
    this.#placement = placement
    this.#options = options
    this.#copies = placement.copies ?? REPLICATION_FACTOR
    this.#quorum = Math.min(WRITE_QUORUM, this.#copies)
    this.acknowledged = abortable(this.#outcome.promise, options.signal)
    this.missed = this.#run(items).catch((error) => {
      this.#outcome.reject(error)
      return new Set(items)
    })
  }

  async #run(items: readonly Item[]): Promise<Set<Item>> {
    const slots = this.#slotsOf(items)
    for (const slot of slots) this.#awaited.add(slot)
    for (let at = 0; at < slots.length; at += LOOKUPS_AT_ONCE) {
      await Promise.all(slots.slice(at, at + LOOKUPS_AT_ONCE).map((slot) => this.#lookUp(slot)))
      this.#options.onProgress?.()
    }
    await this.#advance(slots)
    const incomplete = slots.filter((slot) => this.#homesOf(slot).some((home) => !slot.holding.has(home)))
    return new Set(incomplete.flatMap((slot) => slot.items))
  }

  #slotsOf(items: readonly Item[]): Slot<Item>[] {
    const byKey = new Map<string, Item[]>()
    for (const item of items) for (const it of this.#placement.routingKeysOf(item)) append(byKey, it, item)
    return Array.from(byKey, ([routingKey, own]) => ({
      routingKey,
      kadId: this.#deps.peers.kadIdOf(routingKey),
      items: own,
      lookedUp: [],
      sending: new Set(),
      holding: new Set(),
      failures: new Map(),
    }))
  }

  async #lookUp(slot: Slot<Item>): Promise<void> {
    const { peers, lookups } = this.#deps
    const { homes, isRepair, signal } = this.#options
    if (homes) slot.lookedUp = homes.flatMap((it) => peers.get(it) ?? [])
    // A home is connected to the other homes, and a lookup for each key would make repair slow.
    else if (!isRepair || !peers.homes(slot.kadId).includes(peers.self))
      slot.lookedUp = await lookups.findClosest(slot.routingKey, signal)
  }

  /** Sends to as many more gateways as the slots need. Resolves when those, and their stand-ins, are done. */
  async #advance(slots: readonly Slot<Item>[]): Promise<void> {
    this.#deps.context.stopping.throwIfAborted()
    const due = new Map<Contact, Slot<Item>[]>()
    for (const slot of slots) {
      for (let target = this.#nextTarget(slot); target; target = this.#nextTarget(slot)) {
        slot.sending.add(target)
        append(due, target, slot)
      }
      this.#judge(slot)
    }
    if (this.#awaited.size === 0) this.#outcome.resolve()
    await Promise.all(
      Array.from(due, ([target, own]) => this.#send(target, own).then(() => this.#advance(own))),
    )
  }

  #nextTarget(slot: Slot<Item>): Contact | undefined {
    const { peers } = this.#deps
    const { kadId, lookedUp, sending, holding, failures } = slot
    const isUntried = (it: Contact): boolean => !sending.has(it) && !holding.has(it) && !failures.has(it)
    if (this.#options.isRepair) return this.#homesOf(slot).find(isUntried)
    const copies = sending.size + holding.size
    if (this.#errorsOf(slot).length >= MAX_FAILURES) return undefined
    const [usable] = peers.nearest(kadId, 1, (it) => isUntried(it) && peers.isUsable(it), lookedUp)
    // A home may have come into the table meanwhile.
    if (copies >= this.#copies) return this.#homesOf(slot).find((it) => it === usable)
    if (usable || copies >= this.#quorum) return usable
    // A suspect gateway may be alive, and the alternative is a single copy.
    return peers.nearest(kadId, 1, (it) => isUntried(it) && !peers.isDead(it), lookedUp)[0]
  }

  async #send(target: Contact, slots: readonly Slot<Item>[]): Promise<void> {
    const { batchSize, send } = this.#placement
    const items = [...new Set(slots.flatMap((slot) => slot.items))]
    const onProgress = (): void => void (this.#awaited.size > 0 && this.#options.onProgress?.())
    const offer = { reason: this.#reasonFor(target, slots), onProgress }
    try {
      for (let at = 0; at < items.length; at += batchSize) {
        await send(target.peerId, items.slice(at, at + batchSize), offer)
      }
      for (const slot of slots) slot.holding.add(target)
    } catch (err) {
      this.#deps.context.log.debug({ err, peerId: target.peerId }, 'a gateway did not take a copy')
      for (const slot of slots) slot.failures.set(target, err)
    }
    for (const slot of slots) slot.sending.delete(target)
    onProgress()
  }

  /**
   * Only a refusal calls for a handoff. When a home dies the next nearest becomes a home, and readers ask it. A
   * full home stays a home, so readers have to be told of the copy that replaces it.
   */
  #reasonFor(target: Contact, slots: readonly Slot<Item>[]): Offer['reason'] {
    if (this.#options.isRepair) return 'repair'
    const standsIn = (slot: Slot<Item>): boolean =>
      !this.#errorsOf(slot).every(isRetryable) && !this.#homesOf(slot).includes(target)
    return slots.some(standsIn) ? 'handoff' : 'write'
  }

  /** Stops waiting for a slot that has its copies or will get no more, and fails the write if those are too few. */
  #judge(slot: Slot<Item>): void {
    const wanted = this.#options.waitForAll ? this.#copies : this.#quorum
    if (slot.holding.size < wanted && slot.sending.size > 0) return
    this.#awaited.delete(slot)
    const errors = slot.holding.size < this.#quorum ? this.#errorsOf(slot) : []
    if (errors.length > 0) this.#outcome.reject(errors.find(isRetryable) ?? errors[0])
  }

  /** A gateway that has proved to be dead is no longer part of the cluster, so its failure does not count. */
  #errorsOf({ failures }: Slot<Item>): unknown[] {
    return [...failures].filter(([it]) => !this.#deps.peers.isDead(it)).map(([, error]) => error)
  }

  /** Suspect gateways count: if one proves to be alive, no change of topology would bring it the items. */
  #homesOf({ kadId, lookedUp }: Slot<Item>): Contact[] {
    const { peers } = this.#deps
    return peers.nearest(kadId, this.#copies, (it) => !peers.isDead(it), lookedUp)
  }
}

function append<K, V>(lists: Map<K, V[]>, key: K, value: V): void {
  const list = lists.get(key)
  if (list) list.push(value)
  else lists.set(key, [value])
}
