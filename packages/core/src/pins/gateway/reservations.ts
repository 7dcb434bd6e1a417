import type { Cancel } from '../../base/clock.ts'
import { type Key, kindOf, type PeerId } from '../../base/keys.ts'
import { CHUNK_BYTES } from '../../blobs/model/manifest.ts'
import type { GatewayPinsDeps } from '../contract.ts'
import { noPinSpace } from './errors.ts'

const LIMITS = { what: 'pins under way', perPeer: 16_384, total: 200_000 }
/** A reservation ends with its pin, its release or its connection. This is for a release that was lost. */
const IDLE_MS = 6 * 3_600_000

/** What is set aside for one pin that is under way. */
interface Reservation {
  readonly owner: PeerId
  /** Whose quota it counts against, until the pin is charged. */
  user: string | undefined
  /** The size that the leaf gave before it knew any key. */
  declared: number
  readonly keys: Set<Key>
  keyBytes: number
  readonly uncount: Cancel
  cancelTimer?: Cancel
}

/** A key that reservations protect. It is counted once, however many they are. */
interface Held {
  readonly by: Set<Reservation>
  readonly bytes: number
  /** What it will add to the pin space. */
  space: number
  readonly unprotect: Cancel
}

/** The pin space of one gateway: what pinned keys take, and what is set aside for pins under way. */
export class Reservations {
  readonly #deps: GatewayPinsDeps
  readonly #pinSpace: number
  readonly #count: ReturnType<GatewayPinsDeps['access']['quota']>
  readonly #byId = new Map<string, Reservation>()
  readonly #byOwner = new Map<PeerId, Set<string>>()
  readonly #held = new Map<Key, Held>()
  readonly #byUser = new Map<string, number>()
  #space = 0

  constructor(deps: GatewayPinsDeps, pinSpace: number) {
    this.#deps = deps
    this.#pinSpace = pinSpace
    this.#count = deps.access.quota(LIMITS)
    deps.pool.on('peer:disconnect', ({ peerId }) => {
      for (const id of this.#byOwner.get(peerId) ?? []) this.release(id)
    })
    deps.cache.on('add', ({ key }) => this.#checkSize(key))
  }

  get freeSpace(): number {
    return Math.max(0, this.#pinSpace - this.#deps.cache.flaggedBytes('remote') - this.#space)
  }

  /** What a reservation would come to with one more key, or with none, a declared size. */
  totalWith(id: string, key: Key | undefined, bytes: number): number {
    const { declared = 0, keyBytes = 0, keys } = this.#byId.get(id) ?? {}
    return key ? Math.max(declared, keyBytes + (keys?.has(key) ? 0 : bytes)) : Math.max(bytes, keyBytes)
  }

  /** What a user's other pins under way will be charged. Those of the same key are one pin. */
  reservedBeside(user: string, id: string, key: Key | undefined): number {
    let bytes = this.#byUser.get(user) ?? 0
    for (const it of new Set([this.#byId.get(id), ...((key && this.#held.get(key)?.by) ?? [])])) {
      if (it?.user === user) bytes -= Math.max(it.declared, it.keyBytes)
    }
    return bytes
  }

  /** Returns false, and sets nothing aside, if there is no space. */
  declare(id: string, owner: PeerId, user: string, bytes: number): boolean {
    return this.#change(this.#open(id, owner, user), (it) => {
      if (this.#spaceOf(bytes) > this.freeSpace) return false
      it.declared = bytes
      return true
    })
  }

  /** Protects a key, present or not yet. Throws `QUOTA_EXCEEDED` if there is no space for it. */
  hold(id: string, owner: PeerId, user: string | undefined, key: Key, bytes: number): void {
    const { cache } = this.#deps
    this.#change(this.#open(id, owner, user), (it) => {
      it.user ??= user
      let held = this.#held.get(key)
      if (!held || bytes > held.bytes) {
        const space = cache.peek(key)?.remote ? 0 : this.#spaceOf(bytes)
        const added = space - (held?.space ?? 0)
        if (added > this.freeSpace) throw noPinSpace(bytes)
        held = { by: held?.by ?? new Set(), bytes, space, unprotect: held?.unprotect ?? cache.protect(key) }
        this.#held.set(key, held)
        this.#space += added
        if (user && cache.peek(key)) this.#checkSize(key)
      }
      if (!it.keys.has(key)) it.keyBytes += bytes
      it.keys.add(key)
      held.by.add(it)
    })
  }

  /** The pin is being charged, so the reservation must no longer count against the quota too. */
  charging(id: string): void {
    const reservation = this.#byId.get(id)
    if (reservation) this.#change(reservation, (it) => Object.assign(it, { user: undefined, declared: 0 }))
  }

  /** The key is flagged, and the cache counts it from here on. */
  kept(key: Key): void {
    const held = this.#held.get(key)
    if (!held) return
    this.#space -= held.space
    held.space = 0
  }

  release(id: string): void {
    const reservation = this.#byId.get(id)
    if (!reservation) return
    const { owner, keys } = reservation
    this.#tally(reservation, -1)
    this.#byId.delete(id)
    const ids = this.#byOwner.get(owner)
    if (ids?.delete(id) && ids.size === 0) this.#byOwner.delete(owner)
    reservation.cancelTimer?.()
    reservation.uncount()
    for (const key of keys) {
      const held = this.#held.get(key)
      if (held?.by.delete(reservation) && held.by.size === 0) this.#letGo(key)
    }
  }

  stop(): void {
    for (const id of this.#byId.keys()) this.release(id)
  }

  #open(id: string, owner: PeerId, user: string | undefined): Reservation {
    const { clock, stopping, id: ownId } = this.#deps.context
    stopping.throwIfAborted()
    let reservation = this.#byId.get(id)
    if (!reservation) {
      const uncount = owner === ownId ? () => {} : this.#count.take(owner)
      reservation = { owner, user, declared: 0, keys: new Set(), keyBytes: 0, uncount }
      this.#byId.set(id, reservation)
      this.#byOwner.set(owner, (this.#byOwner.get(owner) ?? new Set<string>()).add(id))
    }
    reservation.cancelTimer?.()
    reservation.cancelTimer = clock.after(IDLE_MS, () => this.release(id))
    return reservation
  }

  /** Runs `change` with the reservation left out of the totals, so that it does not compete with itself. */
  #change<T>(reservation: Reservation, change: (it: Reservation) => T): T {
    this.#tally(reservation, -1)
    try {
      return change(reservation)
    } finally {
      this.#tally(reservation, 1)
    }
  }

  #tally({ user, declared, keyBytes }: Reservation, sign: 1 | -1): void {
    this.#space += sign * Math.max(0, declared - keyBytes)
    if (user === undefined) return
    const bytes = (this.#byUser.get(user) ?? 0) + sign * Math.max(declared, keyBytes)
    if (bytes > 0) this.#byUser.set(user, bytes)
    else this.#byUser.delete(user)
  }

  #spaceOf(bytes: number): number {
    const parts = 1 + Math.ceil(bytes / CHUNK_BYTES)
    // A manifest has a hash for each chunk.
    return this.#deps.cache.charge(bytes + 32 * parts, parts)
  }

  #letGo(key: Key): void {
    this.kept(key)
    this.#held.get(key)?.unprotect()
    this.#held.delete(key)
  }

  /** A leaf gives the size of its blob before the gateway can check it. One that lied protects nothing. */
  #checkSize(key: Key): void {
    const held = this.#held.get(key)
    if (!held || kindOf(key) !== 'blob') return
    const { cluster, context } = this.#deps
    cluster
      .replicable(key)
      .sizeOf(key, context.stopping)
      .then(
        (size) => size > held.bytes && this.#held.get(key) === held && this.#letGo(key),
        () => {},
      )
  }
}
