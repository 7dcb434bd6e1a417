// One measurement in a process of its own: node --expose-gc node.mjs NAME COUNT DIRECTORY
import '../../packages/core/src/base/polyfills.ts'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { systemClock as clock } from '../../packages/core/src/base/clock.ts'
import { openCache } from '../../packages/core/src/cache/index.ts'
import { createMemoryStore } from '../../packages/core/src/cache/memory-store.ts'
import { openDiskStore } from '../../packages/node/src/disk-store/index.ts'
import { median } from '../harness/figures.mjs'
import { appends, bulk, fill, putTiny, ROUNDS, startUp, TINY_BYTES, timed, tinyKey } from './workloads.mjs'

const OPERATIONS = 50_000
const [name, countText, directory] = process.argv.slice(2)
const count = Number(countText)
const onDisk = async (budgetBytes) => openCache({ store: await openDiskStore(directory), budgetBytes, clock })
const inMemory = (budgetBytes) => openCache({ store: createMemoryStore(), budgetBytes, clock })

function memoryBytes() {
  globalThis.gc()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

const measurements = {
  bulk: () => bulk(onDisk),
  appends: () => appends(onDisk, count),

  async startUp() {
    const result = await startUp(onDisk, count)
    const names = readdirSync(directory, { recursive: true })
    const diskBytes = names.reduce((sum, name) => sum + 512 * statSync(join(directory, name)).blocks, 0)
    return { ...result, diskBytesPerEntry: diskBytes / count }
  },

  /** On a full memory store: a use of a random key, and a write that evicts. */
  async operations() {
    const chargedBytesPerEntry = (await inMemory(0)).charge(TINY_BYTES, 1)
    const before = memoryBytes()
    const cache = await inMemory(count * chargedBytesPerEntry)
    await fill(cache, count)
    const memoryBytesPerEntry = (memoryBytes() - before) / count
    const nsEach = async (keyAt, work) => {
      const rounds = []
      for (let round = 0; round < ROUNDS; round++) {
        const keys = Array.from({ length: OPERATIONS }, (_, n) => tinyKey(keyAt(round * OPERATIONS + n)))
        rounds.push(await timed(() => work(keys)))
      }
      return (1e6 * median(rounds)) / OPERATIONS
    }
    const touchNs = await nsEach(
      () => Math.floor(Math.random() * count),
      (keys) => {
        for (const key of keys) cache.touch(key)
      },
    )
    const writeAndEvictNs = await nsEach(
      (n) => count + n,
      async (keys) => {
        for (const key of keys) await putTiny(cache, key)
      },
    )
    return { touchNs, writeAndEvictNs, chargedBytesPerEntry, memoryBytesPerEntry }
  },
}

console.log(JSON.stringify(await measurements[name]()))
