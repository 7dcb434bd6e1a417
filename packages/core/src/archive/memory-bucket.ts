import { concat } from '../base/bytes.ts'
import type { Bucket } from './contract.ts'

/** For a gateway with no data directory, and for simulations. As a memory store does, it gives bytes that it still holds. */
export function createMemoryBucket({ shared = false } = {}): Bucket {
  const objects = new Map<string, Uint8Array>()
  return {
    shared,
    put: async (name, pieces) => void objects.set(name, concat(pieces)),
    get: async (name, range) => objects.get(name)?.subarray(range?.start, range?.end),
    list: async (prefix) => [...objects.keys()].filter((name) => name.startsWith(prefix)),
    async delete(names) {
      for (const name of names) objects.delete(name)
    },
  }
}
