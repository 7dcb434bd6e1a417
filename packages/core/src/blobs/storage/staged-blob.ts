import { base32 } from 'multiformats/bases/base32'
import type { Cancel } from '../../base/clock.ts'
import type { StagingKey, Write } from '../../cache/contract.ts'
import { STAGED_TO_KEEP } from '../../cache/row.ts'
import type { Layers } from '../../routing/deps.ts'
import { chunkCountOf, type Manifest, manifestOverhead } from '../model/manifest.ts'
import { chunkPart, MANIFEST_PART, USE } from './blob-store.ts'

/** What a whole blob of this size is charged. */
export function chargeOf(cache: Layers['cache'], size: number): number {
  return cache.charge(size + manifestOverhead(size), chunkCountOf(size) + 1)
}

/**
 * The chunks of a blob whose key is not known yet. They are charged to the upload space, and protected. With
 * `toKeep`, at a gateway, they go to the archive instead: protect the key from `publish` until it is pinned.
 */
export class StagedBlob {
  readonly toKeep: boolean
  readonly #cache: Layers['cache']
  readonly #key: StagingKey
  #release: Cancel | undefined
  #open = true

  constructor({ cache, context }: Layers, toKeep = false) {
    this.toKeep = toKeep
    this.#cache = cache
    this.#key = `${toKeep ? STAGED_TO_KEEP : 'staging:'}${base32.baseEncode(context.crypto.randomBytes(15))}`
  }

  /** Resolves to false if there is no room. */
  async add(chunk: number, data: Uint8Array): Promise<boolean> {
    if (!this.#open) return false
    this.#release ??= this.#cache.protect(this.#key)
    return this.#cache.write(this.#key, { cause: USE, put: [[chunkPart(chunk), data]], mustFit: true })
  }

  /** Makes it the blob's entry. Resolves to false if there is no room. Either way the draft is spent. */
  async publish(manifest: Manifest, how: Pick<Write, 'flags' | 'sync' | 'put' | 'delete'>): Promise<boolean> {
    if (!this.#open) return false
    this.#open = false
    const write: Write = {
      ...how,
      cause: USE,
      put: [[MANIFEST_PART, manifest.encoded], ...(how.put ?? [])],
      mustFit: true,
    }
    if (!this.#release) {
      // A small blob moves into the archive with its pin, in one request, unless the cache has no room meanwhile.
      if (await this.#cache.write(manifest.key, write)) return true
      return (
        this.toKeep && this.#cache.write(manifest.key, { ...write, flags: { ...how.flags, remote: true } })
      )
    }
    let published = false
    try {
      published = await this.#cache.promote(this.#key, manifest.key, write)
      return published
    } finally {
      if (published) this.#release()
      else await this.#remove()
    }
  }

  async discard(): Promise<void> {
    if (!this.#open) return
    this.#open = false
    await this.#remove()
  }

  async #remove(): Promise<void> {
    if (!this.#release) return
    // What cannot be removed now is unprotected from here on, and no restart keeps it.
    await this.#cache.remove(this.#key).catch(() => {})
    this.#release()
  }
}
