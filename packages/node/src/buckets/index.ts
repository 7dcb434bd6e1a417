// The places where Node keeps an archive or a backup: directory.ts, and s3.ts for an S3-compatible server.
import { randomUUID } from 'node:crypto'
import type { Bucket } from '#core/archive/contract.ts'
import { retry } from '#core/base/async/retry.ts'
import { utf8 } from '#core/base/bytes.ts'
import { systemClock } from '#core/base/clock.ts'
import { isRetryable, messageOf, SeedmeshError } from '#core/base/errors.ts'
import type { S3Address } from './s3-address.ts'

const ATTEMPTS = 6

/** For the few calls that the archive does not make, and so does not retry. It gives up after about four seconds. */
export function patiently<T>(work: () => Promise<T>): Promise<T> {
  const when = (error: unknown, failures: number): boolean => isRetryable(error) && failures < ATTEMPTS
  return retry(systemClock, { backoff: { initialDelayMs: 125, maxDelayMs: 2000 }, when }, work)
}

/** Opens an S3 bucket, and tries each right that will be needed, so that a wrong setting shows at once. */
export async function connectS3(address: S3Address, use: 'read' | 'write'): Promise<Bucket> {
  const { openS3Bucket } = await import('./s3.ts')
  const bucket = openS3Bucket(address)
  try {
    // Before any put, at which some servers make a bucket that is missing.
    await patiently(() => bucket.list('probe/'))
    if (use === 'write') await patiently(() => tryWriting(bucket))
  } catch (cause) {
    const where = `${address.label} at ${new URL(address.url).origin}`
    throw new SeedmeshError('STORAGE_FAILED', `Cannot use ${where}. ${messageOf(cause)}`, { cause })
  }
  return bucket
}

async function tryWriting(bucket: Bucket): Promise<void> {
  const name = `probe/${randomUUID()}`
  await bucket.put(name, [utf8(name)])
  const found = await bucket.get(name)
  await bucket.delete([name])
  if (!found) throw new Error('An object that it had just stored was not there.')
  // S3 answers 403 for a missing object unless the keys may list the whole bucket, and compaction makes such reads.
  await bucket.get(name)
}
