// With a bucket a gateway's disk may be lost at any time, and a new certificate for each would soon pass the
// authority's rate limits. So the ACME state has a copy in the bucket, under the certificate's host.
import { createHash, randomUUID } from 'node:crypto'
import type { Bucket } from '#core/archive/contract.ts'
import { patiently } from '../../buckets/index.ts'
import type { StateStore } from './state.ts'

const FOLDER = 'certificate/'

/** Reads from `local`, or where that has nothing from the bucket, and writes to both. */
export function withBucketCopy(local: StateStore, bucket: Bucket, host: string): StateStore {
  const stemOf = (record: string): string =>
    `${FOLDER}${record}-${createHash('sha256').update(host).digest('hex').slice(0, 32)}-`
  /** Oldest first. No name is written twice, so each copy has a number, one higher than the last. */
  const copiesOf = async (record: string): Promise<string[]> =>
    (await bucket.list(FOLDER)).filter((name) => name.startsWith(stemOf(record))).sort()

  return {
    async get(record) {
      const fetchNewest = async (): Promise<Uint8Array | undefined> => {
        const newest = (await copiesOf(record)).at(-1)
        return newest === undefined ? undefined : bucket.get(newest)
      }
      return (await local.get(record)) ?? patiently(fetchNewest)
    },
    async set(record, value) {
      await local.set(record, value)
      await patiently(async () => {
        const older = await copiesOf(record)
        const number = Number.parseInt(older.at(-1)?.slice(stemOf(record).length) ?? '0', 10) + 1
        await bucket.put(`${stemOf(record)}${`${number}`.padStart(10, '0')}-${randomUUID()}`, [value])
        await bucket.delete(older)
      })
    },
  }
}
