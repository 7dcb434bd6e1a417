import { SeedmeshError } from './errors.ts'

const STORAGE_KEY_LENGTH = 59

/** The keys that the operator has taken down. A gateway's records fill it before it serves; a leaf's is empty. */
export class BlockedKeys {
  readonly #keys = new Set<string>()
  readonly #erased = new Set<string>()

  get size(): number {
    return this.#keys.size
  }

  set(key: string, isBlocked: boolean): void {
    if (isBlocked) this.#keys.add(key)
    else this.#keys.delete(key)
  }

  /** Refuses the key of an erased doc for good. */
  erase(key: string): void {
    this.#erased.add(key)
  }

  has(text: string): boolean {
    if (this.#keys.size + this.#erased.size === 0) return false
    const key = storageKeyIn(text)
    return this.#keys.has(key) || this.#erased.has(key)
  }

  /** Throws `BLOCKED` if the key is. */
  refuse(text: string): void {
    if (!this.has(text)) return
    const key = storageKeyIn(text)
    const why = this.#erased.has(key)
      ? `${key} has been erased, for good.`
      : `The gateways' operator has blocked ${key}.`
    throw new SeedmeshError('BLOCKED', why)
  }
}

/** Handlers accept a key as people paste it, so it is compared as they would read it. */
function storageKeyIn(text: string): string {
  return text.trim().toLowerCase().slice(0, STORAGE_KEY_LENGTH)
}
