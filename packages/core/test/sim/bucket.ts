import type { Bucket } from '#core/archive/contract.ts'
import { createMemoryBucket } from '#core/archive/memory-bucket.ts'
import { sleep } from '#core/base/async/abort.ts'
import { concat } from '#core/base/bytes.ts'
import type { Clock } from '#core/base/clock.ts'
import { SeedmeshError } from '#core/base/errors.ts'

/** A bucket that gateways share, some way off. A request that is on its way outlives its sender, as on S3. */
export class SharedBucket {
  readonly objects = createMemoryBucket()
  /** While set, every request fails. */
  away = false
  requests = 0
  readonly #clock: Clock

  constructor(clock: Clock) {
    this.#clock = clock
  }

  /** For one life of one gateway, whose clock stops when it crashes. Tests start a gateway without moving the clock. */
  connect(own: Clock, isStarting: () => boolean): Bucket {
    const { objects } = this
    const request = async <T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> => {
      if (isStarting()) return work()
      await sleep(own, 0, signal)
      this.requests++
      await sleep(this.#clock, 5 + 20 * own.random())
      const outcome = this.away ? undefined : { result: await work() }
      await sleep(own, 5 + 20 * own.random(), signal)
      if (!outcome) throw new SeedmeshError('OFFLINE', 'The bucket is away.')
      return outcome.result
    }
    return {
      shared: true,
      put(name, pieces, signal) {
        const body = concat(pieces)
        return request(() => objects.put(name, [body]), signal)
      },
      get: (name, range, signal) => request(() => objects.get(name, range), signal),
      list: (prefix, signal) => request(() => objects.list(prefix), signal),
      delete: (names, signal) => request(() => objects.delete(names), signal),
    }
  }
}
