import { base16 } from 'multiformats/bases/base16'
import type { Backoff } from '../base/async/backoff.ts'
import { forEach } from '../base/async/pipeline.ts'
import { retry } from '../base/async/retry.ts'
import type { Clock } from '../base/clock.ts'
import type { Crypto } from '../base/crypto.ts'
import { SeedmeshError } from '../base/errors.ts'
import { storageFailed } from '../cache/store.ts'
import type { Bucket, ByteRange } from './contract.ts'
import { damaged, INDEXES, isObjectName, objectName, stampOf } from './format.ts'

const BACKOFF: Backoff = { initialDelayMs: 50, maxDelayMs: 5000, jitter: 0.3 }
/** About three seconds of waiting. Only a put goes on for ever: whoever asks for anything else can ask again. */
const ATTEMPTS = 7
/** An object that is listed and then not found so many times is damaged. */
const MAX_MISSES = 5
/** An index object may have a few MiB. */
const FETCHED_AT_ONCE = 6

export interface ObjectsDeps {
  bucket: Bucket
  clock: Clock
  /** Random, and new at each start. */
  writer: string
  signal: AbortSignal | undefined
  /** A request has failed so many times, and will be made again. */
  onError(error: SeedmeshError, failures: number): void
}

/** The requests to a bucket, with their retries and the names of new objects. */
export class Objects {
  readonly counters = { requests: 0, failedRequests: 0 }
  /** Objects that nothing needs, and that may be in the bucket: those of failed puts, and of uploads given up. */
  readonly strays = new Set<string>()
  readonly #deps: ObjectsDeps
  #stampMs = 0

  constructor(deps: ObjectsDeps) {
    this.#deps = deps
  }

  /** A name that sorts after all that have been listed or given out. */
  newName(prefix: string): string {
    this.#stampMs = Math.max(this.#stampMs + 1, Math.floor(this.#deps.clock.now()))
    return objectName(prefix, this.#stampMs, this.#deps.writer)
  }

  /**
   * Resolves to the new object's name. An attempt that failed may still land, so the next has another name.
   * `isTooLate` is asked before each.
   */
  async put(
    prefix: string,
    pieces: readonly Uint8Array[],
    { signal = this.#deps.signal, isTooLate = (): boolean => false } = {},
  ): Promise<string> {
    const names: string[] = []
    let isGivenUp = false
    const attempt = async (): Promise<void> => {
      isGivenUp = isTooLate()
      if (isGivenUp) throw tooLate()
      names.push(this.newName(prefix))
      await this.#deps.bucket.put(names.at(-1) as string, pieces, signal)
    }
    try {
      await this.#request(signal, () => !isGivenUp, attempt)
    } catch (error) {
      // An index object that did land may be all that lists something by now.
      if (prefix === INDEXES) names.length = 0
      for (const failed of names) this.strays.add(failed)
      throw error
    }
    for (const failed of names.slice(0, -1)) this.strays.add(failed)
    return names.at(-1) as string
  }

  get(name: string, range?: ByteRange): Promise<Uint8Array | undefined> {
    return this.ask((bucket, signal) => bucket.get(name, range, signal))
  }

  async list(prefix: string): Promise<string[]> {
    const names = (await this.ask((bucket, signal) => bucket.list(prefix, signal))).filter(isObjectName)
    for (const name of names) this.#stampMs = Math.max(this.#stampMs, stampOf(name))
    return names
  }

  async delete(names: readonly string[]): Promise<void> {
    if (names.length > 0) await this.ask((bucket, signal) => bucket.delete(names, signal))
  }

  /** Any request that is safe to repeat. Rejects with `STORAGE_FAILED`. */
  ask<T>(work: (bucket: Bucket, signal: AbortSignal | undefined) => Promise<T>): Promise<T> {
    const { bucket, signal } = this.#deps
    return this.#request(
      signal,
      (failures) => failures < ATTEMPTS,
      () => work(bucket, signal),
    )
  }

  #request<T>(
    signal: AbortSignal | undefined,
    mayRepeat: (failures: number) => boolean,
    work: () => Promise<T>,
  ): Promise<T> {
    const when = (error: unknown, failures: number): boolean => {
      if (signal?.aborted) return false
      this.counters.failedRequests++
      if (!mayRepeat(failures)) return false
      this.#deps.onError(error as SeedmeshError, failures)
      return true
    }
    return retry(this.#deps.clock, { backoff: BACKOFF, signal, when }, async () => {
      signal?.throwIfAborted()
      this.counters.requests++
      return work().catch((error: unknown) => {
        throw signal?.aborted ? signal.reason : storageFailed(error)
      })
    })
  }
}

/**
 * Fetches the index objects that are not known yet, such that with the known ones they hold all that the bucket
 * did, and resolves to the names that it has. One that vanishes has been merged into another, which a second listing shows.
 */
export async function fetchIndexes(
  objects: Objects,
  known: { has(name: string): boolean },
  take: (name: string, object: Uint8Array) => void,
): Promise<Set<string>> {
  const fetched = new Set<string>()
  const misses = new Map<string, number>()
  for (;;) {
    const listed = await objects.list(INDEXES)
    let isWhole = true
    const fetch = async (name: string): Promise<void> => {
      const object = await objects.get(name)
      if (object) {
        fetched.add(name)
        return take(name, object)
      }
      isWhole = false
      // A put that the network repeats can bring a deleted object back, but not time after time.
      const count = (misses.get(name) ?? 0) + 1
      if (count === MAX_MISSES) throw damaged(name)
      misses.set(name, count)
    }
    await forEach(
      listed.filter((name) => !known.has(name) && !fetched.has(name)),
      fetch,
      FETCHED_AT_ONCE,
    )
    if (isWhole) return new Set(listed)
  }
}

export function tooLate(): SeedmeshError {
  return new SeedmeshError(
    'STORAGE_FAILED',
    'A write has taken over a day to reach the bucket, and was given up.',
  )
}

export function newWriter(crypto: Crypto): string {
  return base16.baseEncode(crypto.randomBytes(8))
}
