import { gcm } from '@noble/ciphers/aes.js'
import { sha256 } from '@noble/hashes/sha2.js'
import { decode, encode } from 'cborg'
import { base64url } from 'multiformats/bases/base64'
import { concat, utf8 } from '#core/base/bytes.ts'
import type { DocName } from '#core/live/api.ts'
import type { Part } from './entry-format.ts'

const NONCE_BYTES = 12

/** Where the records of one log are in localStorage, and the key that seals them. */
interface Place {
  prefix: string
  key: Uint8Array
}

/**
 * Keeps a closing tab's last changes for the next provider on the same log. Storing an entry takes a few
 * turns, which a closing page may not get, and localStorage is the one store that is written at once.
 * A record is sealed with a hash of a secret and the log's whole key, so it leaves no plain text behind.
 * Until a named log has opened its key is not known, and its name, writers and password stand in.
 */
export class Rescue {
  readonly #storage = localStorage
  /** The names of the records that this provider has saved or adopted. A name is never written twice. */
  readonly #records = new Set<string>()
  readonly #secret: string
  #place: Place

  /** `secret` is the author's, so that the next user of the browser neither reads the records nor sends them. */
  constructor(log: string | DocName, secret: string) {
    const name = typeof log === 'string' ? log : JSON.stringify([log.name, log.writers, log.password])
    this.#secret = secret
    this.#place = placeOf(secret + name)
  }

  get hasRecords(): boolean {
    return this.#records.size > 0
  }

  useKey(logKey: string): void {
    this.#place = placeOf(this.#secret + logKey)
  }

  /** Replaces the records that this provider has saved or adopted. With no parts, it only deletes them. */
  save(parts: readonly Part[]): void {
    const replaced = [...this.#records]
    if (parts.length > 0) {
      const nonce = crypto.getRandomValues(new Uint8Array(NONCE_BYTES))
      const name = this.#place.prefix + base64url.baseEncode(nonce)
      const text = base64url.baseEncode(concat([nonce, gcm(this.#place.key, nonce).encrypt(encode(parts))]))
      this.#storage.setItem(name, text)
      this.#records.add(name)
    }
    for (const name of replaced) {
      this.#storage.removeItem(name)
      this.#records.delete(name)
    }
  }

  /** What other providers have left. Their records stay until the next `save`. */
  adopt(): Part[] {
    const isNew = (name: string): boolean => name.startsWith(this.#place.prefix) && !this.#records.has(name)
    return Object.keys(this.#storage)
      .filter(isNew)
      .flatMap((name) => {
        this.#records.add(name)
        try {
          const sealed = base64url.baseDecode(this.#storage.getItem(name) ?? '')
          return decode(
            gcm(this.#place.key, sealed.subarray(0, NONCE_BYTES)).decrypt(sealed.subarray(NONCE_BYTES)),
          )
        } catch {
          return []
        }
      })
  }
}

/** A worker and Node have no page, and a sandboxed frame throws when it touches localStorage. */
export function canRescue(): boolean {
  try {
    return typeof document === 'object' && typeof localStorage.getItem === 'function'
  } catch {
    return false
  }
}

/** Calls `fn` at each moment that may be the page's last. A phone ends a hidden page without an event. */
export function whenLeaving(fn: () => void): () => void {
  const onVisibility = (): void => {
    if (document.visibilityState === 'hidden') fn()
  }
  const listening = new AbortController()
  addEventListener('pagehide', fn, { signal: listening.signal })
  document.addEventListener('visibilitychange', onVisibility, { signal: listening.signal })
  return () => listening.abort()
}

function placeOf(secret: string): Place {
  const key = sha256(utf8(`seedmesh/yjs/rescue/1\0${secret}`))
  return { key, prefix: `seedmesh-yjs-1:${base64url.baseEncode(sha256(key).subarray(0, 12))}:` }
}
