import { SeedmeshError } from './errors.ts'

const STORAGE_KEY_LENGTH = 59

/** The keys that the operator has taken down. A gateway's records fill it before it serves; a leaf's is empty. */
export class BlockedKeys {
  readonly #keys = new Set<string>()

  get size(): number {
    return this.#keys.size
  }

  set(key: string, isBlocked: boolean): void {
    if (isBlocked) this.#keys.add(key)
    else this.#keys.delete(key)
  }

  has(text: string): boolean {
    return this.#keys.size > 0 && this.#keys.has(storageKeyIn(text))
  }

  /** Throws `BLOCKED` if the key is. */
  refuse(text: string): void {
    if (this.has(text))
      throw new SeedmeshError('BLOCKED', `The gateways' operator has blocked ${storageKeyIn(text)}.`)
  }
}

/** Handlers accept a key as people paste it, so it is compared as they would read it. */
function storageKeyIn(text: string): string {
  return text.trim().toLowerCase().slice(0, STORAGE_KEY_LENGTH)
}
