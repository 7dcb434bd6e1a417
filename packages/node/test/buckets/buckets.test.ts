import { mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { isRetryable } from '#core/base/errors.ts'
import { openDirectoryBucket } from '../../src/buckets/directory.ts'
import { connectS3 } from '../../src/buckets/index.ts'
import { openS3Bucket } from '../../src/buckets/s3.ts'
import { parseS3Address } from '../../src/buckets/s3-address.ts'
import { digest, seededBytes, tempDir } from '../support/index.ts'
import { useSeaweed } from './seaweed.ts'

const startS3 = useSeaweed()
const addressOf = (s3, env = {}) => parseS3Address(s3.url, 'archive', { ...s3.env, ...env })
const bytes = seededBytes(300_000)

describe.each([
  ['a directory', () => openDirectoryBucket(join(tempDir(), 'archive'))],
  ['S3', async (context) => connectS3(addressOf(await startS3(context)), 'write')],
])('a bucket in %s', (_, open) => {
  test('gives back each range of what was put in pieces', async (context) => {
    const bucket = await open(context)
    await bucket.put('data/a', [bytes.subarray(0, 5), new Uint8Array(), bytes.subarray(5)])
    await bucket.put('empty', [])
    expect(digest(await bucket.get('data/a'))).toBe(digest(bytes))
    for (const [start, end] of [
      [0, 1],
      [7, 7],
      [100, 200_000],
      [299_990, 400_000],
      [300_000, 300_001],
      [5, Infinity],
    ]) {
      expect(digest(await bucket.get('data/a', { start, end }))).toBe(digest(bytes.subarray(start, end)))
    }
    expect(await bucket.get('empty')).toHaveLength(0)
    expect(await bucket.get('empty', { start: 0, end: 9 })).toHaveLength(0)
    expect(await bucket.get('data/b', { start: 0, end: 9 })).toBeUndefined()
  })

  test('lists by prefix, and deletes what is there', async (context) => {
    const bucket = await open(context)
    expect(await bucket.list('')).toEqual([])
    for (const name of ['data/007', 'data/1e3', 'database/a', 'top'])
      await bucket.put(name, [bytes.subarray(0, 9)])
    expect((await bucket.list('data/')).sort()).toEqual(['data/007', 'data/1e3'])
    await bucket.delete(['data/007', 'absent/a'])
    expect((await bucket.list('')).sort()).toEqual(['data/1e3', 'database/a', 'top'])
  })
})

test("a directory drops a crash's drafts at its first put, and takes no name that leads out of it", async () => {
  const root = tempDir()
  mkdirSync(join(root, '.drafts'))
  writeFileSync(join(root, '.drafts/old'), 'erased')
  const bucket = openDirectoryBucket(root)
  expect(await bucket.list('')).toEqual([])
  await bucket.put('a', [bytes])
  expect(readdirSync(join(root, '.drafts'))).toEqual([])
  await expect(bucket.put('../b', [bytes])).rejects.toThrow('cannot be the name')
})

describe('S3', () => {
  test('lists and deletes more than a thousand objects, in two requests each', async (context) => {
    const s3 = await startS3(context)
    const bucket = openS3Bucket(addressOf(s3))
    const names = Array.from({ length: 1005 }, (_, n) => `index/${`${n}`.padStart(4, '0')}`)
    for (let at = 0; at < names.length; at += 67)
      await Promise.all(names.slice(at, at + 67).map((it) => bucket.put(it, [])))
    s3.requests.length = 0
    expect(await bucket.list('index/')).toEqual(names)
    await bucket.delete(names)
    expect(s3.requests.map((it) => it.method)).toEqual(['GET', 'GET', 'POST', 'POST'])
    expect(await bucket.list('')).toEqual([])
  })

  test.for(['busy', 'down', 'silent', 'lost', 'cut'])(
    'fails each call once, as one to retry, when the server is %s',
    async (fault, context) => {
      const s3 = await startS3(context)
      await openS3Bucket(addressOf(s3)).put('a', [bytes])
      const bucket = openS3Bucket(addressOf(s3), fault === 'silent' ? 200 : undefined)
      s3.fault = () => fault
      const calls = [
        bucket.get('a'),
        bucket.get('a', { start: 0, end: 1000 }),
        bucket.list(''),
        bucket.put('b', [bytes]),
        bucket.delete(['c']),
      ]
      const outcomes = await Promise.allSettled(calls)
      expect(outcomes.map(({ reason }) => [reason?.code, isRetryable(reason)])).toEqual(
        calls.map(() => ['STORAGE_FAILED', true]),
      )
      expect(s3.requests.length).toBeLessThanOrEqual(1 + calls.length)
    },
  )

  test("takes no proxy's page, short range or failed part for a success", async (context) => {
    const s3 = await startS3(context)
    const bucket = openS3Bucket(addressOf(s3))
    for (const [fault, call] of [
      [{ status: 404, body: '<html>Not found</html>' }, () => bucket.get('a')],
      [
        { status: 206, headers: { 'content-range': 'bytes 0-1/100' }, body: 'ab' },
        () => bucket.get('a', { start: 0, end: 9 }),
      ],
      [{ status: 200, body: '<html>Sign in</html>' }, () => bucket.put('a', [bytes])],
      [
        { status: 200, body: '<ListBucketResult><IsTruncated>false</IsTruncated><Contents>' },
        () => bucket.list(''),
      ],
      [
        { status: 200, body: '<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>' },
        () => bucket.list(''),
      ],
      [
        { status: 200, body: '<DeleteResult><Error><Code>AccessDenied</Code></Error></DeleteResult>' },
        () => bucket.delete(['a']),
      ],
    ]) {
      s3.fault = () => fault
      await expect(call()).rejects.toMatchObject({ code: 'STORAGE_FAILED' })
    }
  })

  test('deletes one by one where the server has no other way', async (context) => {
    const s3 = await startS3(context)
    const bucket = openS3Bucket(addressOf(s3))
    await bucket.put('a', [bytes])
    s3.fault = ({ method }) =>
      method === 'POST' && { status: 501, body: '<Error><Code>NotImplemented</Code></Error>' }
    await bucket.delete(['a', 'b'])
    expect(await bucket.list('')).toEqual([])
  })

  test('says at the start which setting is wrong, and outlasts a 503', async (context) => {
    const s3 = await startS3(context)
    const connect = (env, url = s3.url) => connectS3(addressOf({ ...s3, url }, env), 'write')
    await expect(connect({ AWS_SECRET_ACCESS_KEY: 'wrong' })).rejects.toThrow(
      /^Cannot use s3:\/\/test\/.*Check AWS_ACCESS_KEY_ID/,
    )
    await expect(connect({ AWS_ACCESS_KEY_ID: 'wrong' })).rejects.toThrow('Check AWS_ACCESS_KEY_ID')
    await expect(connect({ AWS_ACCESS_KEY_ID: 'reader' })).rejects.toThrow('need the rights')
    await expect(connect({}, 's3://missing')).rejects.toThrow('Create the bucket')
    s3.fault = () => ({ status: 301, headers: { 'x-amz-bucket-region': 'eu-west-1' } })
    await expect(connect({})).rejects.toThrow('Set AWS_REGION to eu-west-1')
    // As Amazon's does for a missing object, if the keys may list only a prefix.
    const denied = { status: 403, body: '<Error><Code>AccessDenied</Code></Error>' }
    s3.fault = () => s3.requests.at(-2)?.method === 'POST' && denied
    await expect(connect({})).rejects.toThrow('need the rights')
    const faults = [{ status: 409, body: '<Error><Code>OperationAborted</Code></Error>' }, 'busy']
    s3.fault = () => faults.pop()
    await connect({})
  })
})

// Only read, so that nothing is sent to Amazon.
describe('an S3 address', () => {
  const read = (url, env = {}) =>
    parseS3Address(url, '--archive', { AWS_ACCESS_KEY_ID: 'a', AWS_SECRET_ACCESS_KEY: 'b', ...env })

  test.each([
    ['s3://mine', { AWS_REGION: 'eu-west-1' }, 'https://mine.s3.eu-west-1.amazonaws.com/', ''],
    ['s3://my.own/a/b/', {}, 'https://s3.us-east-1.amazonaws.com/my.own/', 'a/b/'],
    ['s3://mine/a', { AWS_ENDPOINT_URL: 'http://s3.test:9000/' }, 'http://s3.test:9000/mine/', 'a/'],
  ])('%s with %j leads to %s', (given, env, url, prefix) =>
    expect(read(given, env)).toMatchObject({ url, prefix }),
  )

  test.each([
    ['https://s3.test/mine', {}, 'must look like'],
    ['s3://mine/../other', {}, 'must look like'],
    ['s3://mine', { AWS_SECRET_ACCESS_KEY: '' }, 'needs AWS_ACCESS_KEY_ID and'],
    ['s3://mine', { AWS_ENDPOINT_URL: '' }, 'AWS_ENDPOINT_URL must be'],
    ['s3://mine', { AWS_ENDPOINT_URL: 's3.test:9000' }, 'AWS_ENDPOINT_URL must be'],
  ])('%s with %j is refused', (given, env, why) => expect(() => read(given, env)).toThrow(why))
})
