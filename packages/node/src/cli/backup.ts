// `seedmesh backup` and `seedmesh restore`. They work on the archive's files or its bucket, and contact no gateway.
import { resolve } from 'node:path'
import type { Command } from 'commander'
import { backUp, type Copied, restore as restoreArchive } from '#core/archive/backup.ts'
import type { Bucket } from '#core/archive/contract.ts'
import { invalidArgument, SeedmeshError } from '#core/base/errors.ts'
import { formatSize } from '#core/base/sizes.ts'
import { STORE_FORMAT } from '#core/cache/store.ts'
import { rememberedBucket } from '../buckets/archive-location.ts'
import { archiveDirectoryOf, openDirectoryBucket } from '../buckets/directory.ts'
import { connectS3 } from '../buckets/index.ts'
import { parseS3Address } from '../buckets/s3-address.ts'
import { nodeCrypto } from '../crypto.ts'
import { layoutOf, readFormat } from '../disk-store/directory.ts'
import { openDiskStore } from '../disk-store/index.ts'
import { defaultDataDirectory, expandHome } from './data-directory.ts'
import { nameOf } from './flags.ts'
import { count } from './pins/reports.ts'
import { progressBar } from './progress-bar.ts'

export async function backup(target: string, command: Command, signal: AbortSignal): Promise<void> {
  const from = (await openArchiveBucket(command, 'read')) ?? (await existingDirectory(dataDirOf(command)))
  const copied = await copy(backUp, from, await openPlace(target, 'write'), signal)
  report(command, copied, `The backup in ${target} is up to date.`)
}

export async function restore(source: string, command: Command, signal: AbortSignal): Promise<void> {
  const from = await openPlace(source, 'read')
  const bucket = await openArchiveBucket(command, 'write')
  const dataDir = dataDirOf(command)
  // The store's lock keeps a gateway from running on half an archive.
  const store = bucket ? undefined : await openDiskStore(dataDir)
  try {
    const copied = await copy(
      restoreArchive,
      from,
      bucket ?? openDirectoryBucket(archiveDirectoryOf(dataDir)),
      signal,
    )
    report(command, copied, `Restored ${source}. Start the gateway.`)
  } finally {
    await store?.close()
  }
}

function dataDirOf(command: Command): string {
  return resolve(expandHome(command.opts().dataDir ?? defaultDataDirectory()))
}

/** The bucket of `--archive`, or else the one that the data directory's gateway uses, if it uses one. */
async function openArchiveBucket(command: Command, use: 'read' | 'write'): Promise<Bucket | undefined> {
  const url = command.opts().archive ?? (await rememberedBucket(dataDirOf(command)))
  return url === undefined ? undefined : connectS3(parseS3Address(url, nameOf(command, 'archive')), use)
}

/** A mistyped directory must not give a backup of nothing. */
async function existingDirectory(dataDir: string): Promise<Bucket> {
  const format = await readFormat(dataDir, await layoutOf(dataDir))
  if (format === STORE_FORMAT) return openDirectoryBucket(archiveDirectoryOf(dataDir))
  const advice = format
    ? 'Start the gateway once, which makes one.'
    : "Name the gateway's with --data-dir, or its bucket with --archive."
  throw new SeedmeshError('NOT_FOUND', `${dataDir} has no archive. ${advice}`)
}

async function openPlace(place: string, use: 'read' | 'write'): Promise<Bucket> {
  if (place.trim() === '') throw invalidArgument('Name a directory, or a bucket as s3://BUCKET/PREFIX.')
  // Any other URL is a slip, and not a directory named "gs:".
  const isUrl = /^\s*[a-z][a-z\d]+:\//i.test(place)
  return isUrl
    ? connectS3(parseS3Address(place, "A backup's bucket"), use)
    : openDirectoryBucket(resolve(expandHome(place)))
}

function copy(how: typeof backUp, from: Bucket, to: Bucket, signal: AbortSignal): Promise<Copied> {
  const bar = progressBar()
  return how(from, to, { crypto: nodeCrypto, signal, onProgress: bar.update }).finally(bar.end)
}

function report(command: Command, copied: Copied, outcome: string): void {
  const text = `Copied ${formatSize(copied.bytes)} in ${count(copied.objects, 'object')}. ${outcome}`
  process.stdout.write(`${command.opts().json ? JSON.stringify(copied) : text}\n`)
}
