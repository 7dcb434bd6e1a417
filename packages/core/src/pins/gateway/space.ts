import type { Cancel } from '../../base/clock.ts'
import type { Key } from '../../base/keys.ts'
import type { GatewayPinsDeps, PinLimits } from '../contract.ts'
import { noPinSpace } from './errors.ts'
import type { Wanted } from './gateway-pins.pb.ts'
import type { HomeKeeper } from './keeper.ts'
import type { PinIndex } from './records/pin-index.ts'

type Parts = GatewayPinsDeps & { limits: PinLimits; pinIndex: PinIndex; keeper: HomeKeeper }

/** A reservation ends with the word of the gateway that asked for it. This is for a word that was lost. */
const EXPIRY_MS = 10 * 60_000

/** A key that pins under way protect. It is counted once, however many they are. */
interface Held {
  holders: number
  /** What it will add to the space that is used. */
  bytes: number
  readonly unprotect: Cancel
  cancelExpiry?: Cancel
}

/** The pin space of one gateway: what kept keys take, and what is set aside for pins under way. */
export class PinSpace {
  readonly #parts: Parts
  readonly #held = new Map<Key, Held>()
  #reservedBytes = 0

  constructor(parts: Parts) {
    this.#parts = parts
  }

  get freeBytes(): number {
    const { limits, keeper } = this.#parts
    return Math.max(0, limits.pinSpace - keeper.usedBytes - this.#reservedBytes)
  }

  /** Whether the key is counted already. */
  has(key: Key): boolean {
    return this.#parts.keeper.keeps(key) || Boolean(this.#held.get(key)?.bytes)
  }

  /** Sets space aside for keys while `fetch` runs and, unless that fails, until `release`. */
  async reserve(keys: readonly Wanted[], fetch: () => Promise<void>): Promise<void> {
    const added = keys.filter((it) => !this.has(it.root as Key))
    const bytes = added.reduce((sum, it) => sum + it.bytes, 0)
    if (bytes > this.freeBytes) throw noPinSpace(bytes)
    const release = this.holdCopies(keys)
    for (const it of added) this.#count(it.root as Key, it.bytes)
    await fetch().catch((error) => {
      release()
      throw error
    })
    for (const { root } of keys) {
      const held = this.#held.get(root as Key)
      held?.cancelExpiry?.()
      if (held) held.cancelExpiry = this.#parts.context.clock.after(EXPIRY_MS, () => this.#letGo(root as Key))
    }
  }

  /** Protects keys, present or not yet, and sets no space aside. */
  holdCopies(keys: readonly Wanted[]): Cancel {
    for (const key of keys.map((it) => it.root as Key)) {
      const held = this.#held.get(key) ?? { holders: 0, bytes: 0, unprotect: this.#parts.cache.protect(key) }
      held.holders++
      held.cancelExpiry?.()
      this.#held.set(key, held)
    }
    return () => this.release(keys)
  }

  release(keys: readonly Wanted[]): void {
    for (const key of keys.map((it) => it.root as Key)) {
      const held = this.#held.get(key)
      if (held && --held.holders === 0) this.#letGo(key)
    }
  }

  /** The keeper counts the key from here on. */
  kept(key: Key): void {
    this.#count(key, 0)
  }

  stop(): void {
    for (const held of this.#held.values()) held.cancelExpiry?.()
  }

  #count(key: Key, bytes: number): void {
    const held = this.#held.get(key)
    if (!held) return
    this.#reservedBytes += bytes - held.bytes
    held.bytes = bytes
  }

  #letGo(key: Key): void {
    const { keeper, pinIndex } = this.#parts
    const held = this.#held.get(key)
    this.#count(key, 0)
    this.#held.delete(key)
    held?.cancelExpiry?.()
    held?.unprotect()
    if (keeper.keeps(key) && !pinIndex.pinsOf(key)) keeper.release(key)
  }
}
