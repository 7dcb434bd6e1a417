import { constants } from 'node:fs'
import { copyFile, mkdir, readdir, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { unlessMissing } from '../directory.ts'
import type { Damage } from '../index-check.ts'
import { LEVEL_OPTIONS } from '../level-index.ts'
import { isSoundTable, salvageTable, writeLog } from '../leveldb-files.ts'

export type Level = ClassicLevel<string, Buffer>

const DATA_FILE = /^(\d+)\.(log|ldb)$/
/** A table ends in these bytes. */
const TABLE_MAGIC = Buffer.from('57fb808b247547db', 'hex')
const BATCH_BYTES = 4 * 1024 * 1024

export async function openLevel(path: string): Promise<Level> {
  const db: Level = new ClassicLevel(path, { ...LEVEL_OPTIONS, valueEncoding: 'buffer' })
  await db.open()
  return db
}

/**
 * Copies every record that can still be read from the index at `source` into `target`, and resolves to the faults
 * that it met. It works on a copy in `scratch`, since LevelDB's repair rewrites the files that it is given.
 */
export async function salvageIndex(source: string, scratch: string, target: Level): Promise<Damage[]> {
  await mkdir(scratch)
  const names = ((await unlessMissing(readdir(source))) ?? []).filter((name) => DATA_FILE.test(name))
  if (names.length === 0) return []
  const corrupt = new Set<string>()
  for (const name of names) {
    const table = name.endsWith('.ldb') ? await readFile(join(source, name)) : undefined
    // LevelDB would set aside the whole of a table that has lost its end, so it is handed over as a log.
    if (table && !table.subarray(-TABLE_MAGIC.length).equals(TABLE_MAGIC)) {
      await writeFile(join(scratch, name.replace('.ldb', '.log')), writeLog(salvageTable(table)))
      continue
    }
    if (table && !isSoundTable(table)) corrupt.add(name)
    await copyFile(join(source, name), join(scratch, name), constants.COPYFILE_FICLONE)
  }
  await ClassicLevel.repair(scratch)
  const db = await openLevel(scratch)
  try {
    await copyRecords(db, target)
  } finally {
    await db.close()
  }
  const setAside = (await unlessMissing(readdir(join(scratch, 'lost')))) ?? []
  return names
    .filter((name) => corrupt.has(name) || (name.endsWith('.ldb') && setAside.includes(name)))
    .map((name) => ({ file: `index/${name}`, fault: 'is corrupt' }))
}

/** By iterating: after a repair, a look-up by key can give an older value, since it trusts the order of the files. */
async function copyRecords(source: Level, target: Level): Promise<void> {
  const cursor = source.iterator({ keyEncoding: 'buffer', highWaterMarkBytes: BATCH_BYTES })
  try {
    for (let page = await cursor.nextv(4096); page.length > 0; page = await cursor.nextv(4096)) {
      await target.batch(
        page.map(([key, value]) => ({ type: 'put', key, value })),
        { keyEncoding: 'buffer' },
      )
    }
  } finally {
    await cursor.close()
  }
}
