import { mkdir, readdir, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { hasCode, invalidArgument, messageOf, SeedmeshError } from '#core/base/errors.ts'
import { appKindOf, type DocKey, type FolderKey, isDoc, type Key, type StorageKey } from '#core/base/keys.ts'
import { membersOf } from '#core/pins/members.ts'
import { printable } from '../../printable.ts'
import { fileError } from '../../text-file.ts'
import { get } from '../files/get.ts'
import type { Leaf } from './operator.ts'
import { count, type UsersPin } from './reports.ts'

/**
 * Writes `pins.json`, and each pin under its key. What is encrypted is written as it is stored, since no gateway has
 * its secret. One pin that cannot be read does not keep back the rest.
 */
export async function exportPins(
  pins: readonly UsersPin[],
  directory: string,
  withLeaf: (work: (leaf: Leaf) => Promise<void>, budgetBytes?: number) => Promise<void>,
): Promise<void> {
  const fail = (error: unknown): never => {
    throw fileError(`Cannot write ${directory}`, error)
  }
  await mkdir(directory, { recursive: true, mode: 0o700 }).catch(fail)
  if ((await readdir(directory).catch(fail)).length > 0) throw invalidArgument(`${directory} is not empty.`)
  await writeFile(join(directory, 'pins.json'), `${JSON.stringify(pins, null, 2)}\n`).catch(fail)
  let [done, failures] = [0, 0]
  const exportAll =
    (keys: string[]) =>
    async (leaf: Leaf): Promise<void> => {
      for (const key of keys) {
        if (process.stderr.isTTY) console.error(`${++done} of ${pins.length}: ${key}`)
        await exportOne(leaf, key as StorageKey, join(directory, key)).catch((error) => {
          leaf.waiting.signal.throwIfAborted()
          failures++
          console.error(`seedmesh: ${key}: ${printable(messageOf(error))}`)
        })
      }
    }
  const keys = pins.map((it) => it.key as Key)
  // Files stream through a small cache. A doc or a log has to be held whole, one at a time.
  await withLeaf(exportAll(keys.filter((key) => !isDoc(key))))
  await withLeaf(exportAll(keys.filter(isDoc)), Number.MAX_SAFE_INTEGER)
  if (failures > 0)
    throw new SeedmeshError('NOT_FOUND', `The export lacks ${count(failures, 'pin')}, as said above.`)
}

async function exportOne(leaf: Leaf, key: StorageKey, path: string): Promise<void> {
  const { peer, engine, waiting } = leaf
  const kind = appKindOf(key)
  if (kind === 'space') return skipSpace(key)
  if (kind === 'blob') return get(peer, engine, { key, kind, path: '' }, path, waiting)
  try {
    if (kind === 'folder') await get(peer, engine, { key, kind, path: '' }, `${path}/`, waiting)
    else await writeLines(`${path}.jsonl`, await contentOf(leaf, key as DocKey))
  } catch (error) {
    if (hasCode(error, 'FORBIDDEN') && kind !== 'folder') return skipSpace(key)
    // The key lacks the secret.
    if (!hasCode(error, 'INVALID_KEY')) throw error
    const sealed = `${path}.encrypted`
    await mkdir(sealed)
    await (kind === 'folder'
      ? exportBlobs(leaf, key as FolderKey, sealed)
      : exportParts(leaf, key as DocKey, sealed))
  }
  if (kind !== 'folder') await peer.forget(key, waiting)
}

function skipSpace(key: StorageKey): void {
  console.error(`seedmesh: ${key} is left out: it is in a space, which only its members can read.`)
}

/** A doc's state, or each of a log's entries. */
async function contentOf({ peer, waiting }: Leaf, key: DocKey): Promise<readonly unknown[]> {
  const options = { ...waiting, subscribe: false }
  const opened = await (appKindOf(key) === 'log' ? peer.openLog(key, options) : peer.openDoc(key, options))
  const content = 'entries' in opened ? opened.entries : [opened.state]
  await opened.close()
  return content
}

async function writeLines(path: string, values: readonly unknown[]): Promise<void> {
  const showBytes = (_: string, it: unknown): unknown =>
    it instanceof Uint8Array ? { $base64: Buffer.from(it).toString('base64') } : it
  await writeFile(
    path,
    values.map((it) => `${JSON.stringify(it, showBytes)}\n`),
  )
}

async function exportBlobs(
  { peer, engine, waiting }: Leaf,
  folder: FolderKey,
  directory: string,
): Promise<void> {
  const keys = await engine.context.calls.run('export', waiting, (call) =>
    membersOf(engine.blobs, folder, call),
  )
  for (const key of keys)
    await get(peer, engine, { key, kind: 'blob', path: '' }, join(directory, key), waiting)
}

async function exportParts({ peer, engine, waiting }: Leaf, key: DocKey, directory: string): Promise<void> {
  await peer.pin(key, waiting)
  for (const part of (await engine.cache.parts(key)).keys())
    await writeFile(join(directory, encodeURIComponent(part)), (await engine.cache.read(key, part)) ?? '')
}
