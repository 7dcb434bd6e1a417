// `seedmesh repair`: makes a new index from what is left of the old one and from the bodies. salvage.ts reads the
// old index, rebuild.ts goes through the entries, and verify-entry.ts checks each against its key. check-archive.ts
// does so for a gateway's archive. Nothing that could not be used is deleted: it is moved to a folder that the report names.

import { mkdir, readdir, readFile, rm, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { invalidArgument, messageOf, SeedmeshError } from '#core/base/errors.ts'
import { archiveDirectoryOf } from '../../buckets/directory.ts'
import {
  FOLDER,
  type Layout,
  layoutOf,
  makeFolders,
  REPAIR_FOLDER,
  readFormat,
  renamePatiently,
  syncDirectory,
  unlessMissing,
  upgradeFormat,
} from '../directory.ts'
import { claimInProcess, lockedOut } from '../exclusive-use.ts'
import { type Damage, findDamage, forgetCleanStop } from '../index-check.ts'
import { checkArchive } from './check-archive.ts'
import { type Rebuilt, rebuild } from './rebuild.ts'
import { openLevel, salvageIndex } from './salvage.ts'

/** The new index, once it is whole. */
const FINISHED = 'finished'
/** The records that hold a format byte of 1 and a key of 32 bytes. */
const IDENTITIES = ['identity', 'author']
const IDENTITY_BYTES = 33

export interface RepairReport extends Omit<Rebuilt, 'strayBodies'> {
  archivedEntries: number
  damage: Damage[]
  /** Records that were set aside, and that the next start makes anew. */
  lostRecords: string[]
  /** The folder with the old index and all else that could not be used. Undefined if nothing was wrong. */
  setAside: string | undefined
}

export async function repairStore(directory: string): Promise<RepairReport> {
  const layout = await layoutOf(directory)
  if (!(await unlessMissing(stat(layout.root)))) {
    throw invalidArgument(
      `${directory} is not a data directory: it has no ${FOLDER} in it. Name one with --data-dir.`,
    )
  }
  const format = await readFormat(directory, layout)
  const release = claimInProcess(directory, layout.root)
  const work = join(layout.root, REPAIR_FOLDER)
  try {
    await refuseIfOpen(directory, layout)
    // The folder keeps peers out from here on, and the lock in it other repairs.
    const lock = await openLevel(join(work, 'lock'))
    let report: RepairReport
    try {
      report = await repair(layout, work, archiveDirectoryOf(directory))
    } finally {
      await lock.close()
      // Also after a failure, so that a store which opened before still does. Not if the new index waits in there.
      if (!(await unlessMissing(stat(join(work, FINISHED))))) await rm(work, { recursive: true })
    }
    if (!format) report.damage.push({ file: 'format', fault: 'is missing or damaged' })
    if (!format || report.setAside) await upgradeFormat(layout)
    return report
  } catch (error) {
    if (error instanceof SeedmeshError) throw error
    const why = messageOf((error as Error).cause ?? error)
    const message = `The repair of ${directory} failed (${why}), and deleted nothing. It needs to write there, and free space for two copies of ${FOLDER}/index. Run it again.`
    throw lockedOut(directory, error) ?? new SeedmeshError('STORAGE_FAILED', message, { cause: error })
  } finally {
    release()
  }
}

/** LevelDB takes its lock before it refuses these options, and reads nothing. */
async function refuseIfOpen(directory: string, { index }: Layout): Promise<void> {
  if (!(await unlessMissing(stat(join(index, 'LOCK'))))) return
  const error = await new ClassicLevel(index, { createIfMissing: false, errorIfExists: true })
    .open()
    .catch((it) => it)
  const refusal = lockedOut(directory, error)
  if (refusal) throw refusal
}

async function repair(layout: Layout, work: string, archive: string): Promise<RepairReport> {
  const { root, index, bodies, records } = layout
  const [scratch, rebuilt] = [join(work, 'salvage'), join(work, 'index')]
  // An earlier repair may have been cut short between moving the old index out and its own in.
  const finished = join(work, FINISHED)
  if (!(await unlessMissing(stat(index)))) await unlessMissing(renamePatiently(finished, index))
  for (const path of [scratch, rebuilt, finished]) await rm(path, { recursive: true, force: true })
  await makeFolders(layout)

  const { unusable, ...archived } = await checkArchive(archive)
  const damage = [...(await findDamage(layout)), ...archived.damage]
  const db = await openLevel(rebuilt)
  let outcome: Rebuilt
  try {
    damage.push(...(await salvageIndex(index, scratch, db)))
    outcome = await rebuild(db, bodies, Date.now())
  } finally {
    await db.close()
  }
  // Opening it once more turns its logs, which were not all synced, into tables, which are.
  await (await openLevel(rebuilt)).close()

  const { strayBodies, entries, losses, unflagged } = outcome
  const found = {
    entries,
    archivedEntries: archived.entries,
    losses: [...losses, ...archived.losses],
    unflagged,
  }
  const lostRecords = await damagedRecords(records)
  const isSound = damage.length + found.losses.length + found.unflagged.length + lostRecords.length === 0
  if (isSound) return { ...found, damage, lostRecords, setAside: undefined }

  const setAside = join(root, `damaged-${new Date().toISOString().replaceAll(':', '')}`)
  for (const folder of ['bodies', 'records', 'archive/index', 'archive/data'])
    await mkdir(join(setAside, folder), { recursive: true, mode: 0o700 })
  for (const name of lostRecords) await renamePatiently(join(records, name), join(setAside, 'records', name))
  for (const name of unusable) await renamePatiently(join(archive, name), join(setAside, 'archive', name))
  await renamePatiently(rebuilt, finished)
  await forgetCleanStop(layout)
  await renamePatiently(index, join(setAside, 'index'))
  await renamePatiently(finished, index)
  for (const name of strayBodies)
    await unlessMissing(renamePatiently(join(bodies, name), join(setAside, 'bodies', name)))
  for (const path of [setAside, bodies, records, root]) await syncDirectory(path)
  return { ...found, damage, lostRecords, setAside }
}

async function damagedRecords(records: string): Promise<string[]> {
  const damaged: string[] = []
  for (const name of (await readdir(records)).filter((it) => !it.startsWith('.'))) {
    const bytes = await readFile(join(records, name))
    // A first byte above 1 may be a newer version's.
    const isBadKey =
      IDENTITIES.includes(name) && (bytes[0] === 0 || (bytes[0] === 1 && bytes.length !== IDENTITY_BYTES))
    if (bytes.length === 0 || isBadKey) damaged.push(name)
  }
  return damaged
}
