import type { Key } from './keys.ts'

/** What a gateway's pins and blocks ask of the layers below them, which cannot import them. */
export interface KeyPolicy {
  isBlocked(key: string): boolean
  /** Throws `BLOCKED` if the key is. */
  refuseBlocked(key: string): void
  changed(key: Key, size: () => Promise<number>): void
}
