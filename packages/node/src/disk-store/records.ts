import { readdir, readFile, rename, rm } from 'node:fs/promises'
import { join } from 'node:path'
import type { Records } from '#core/cache/contract.ts'
import { syncDirectory, unlessMissing, writeDurably } from './directory.ts'

/** No record's file has a dot in its name. */
const DRAFT = '.draft'

export interface RecordFiles extends Records {
  /** Resolves when no write is in flight. */
  idle(): Promise<unknown>
}

/** One file for each record, apart from the index: an identity outlives a damaged or deleted cache. */
export async function openRecords(directory: string): Promise<RecordFiles> {
  const draft = join(directory, DRAFT)
  if ((await readdir(directory)).includes(DRAFT)) await rm(draft)
  let last: Promise<unknown> = Promise.resolve()
  const inTurn = <T>(work: () => Promise<T>): Promise<T> => {
    const result = last.then(work)
    last = result.catch(() => {})
    return result
  }
  const get = async (name: string): Promise<Uint8Array | undefined> => {
    const bytes = await unlessMissing(readFile(join(directory, fileName(name))))
    return bytes && new Uint8Array(bytes)
  }
  const set = async (name: string, value: Uint8Array): Promise<Uint8Array> => {
    await writeDurably(draft, value)
    await rename(draft, join(directory, fileName(name)))
    await syncDirectory(directory)
    return value
  }
  return {
    get: (name) => inTurn(() => get(name)),
    async set(name, value) {
      await inTurn(() => set(name, value))
    },
    getOrSet: (name, fresh) => inTurn(async () => (await get(name)) ?? set(name, fresh)),
    idle: () => last,
  }
}

/** Safe on every file system, those that ignore case too. */
function fileName(name: string): string {
  return name.replace(/[^a-z0-9-]/g, (character) => `_${character.charCodeAt(0).toString(16)}_`)
}
