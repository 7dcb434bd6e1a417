// What a program that talks to the bucket itself achieves. It makes and hashes its bytes as ../blobs/streamer.mjs does.
import { createHash, randomBytes } from 'node:crypto'
import { AwsClient } from 'aws4fetch'
import { MIB } from '../harness/figures.mjs'

// The defaults of the AWS command line's multipart transfers.
const OBJECT_MIB = 8
const AT_ONCE = 10

async function request(env, n, options) {
  const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey } = env
  const client = new AwsClient({ accessKeyId, secretAccessKey, service: 's3', region: env.AWS_REGION })
  const response = await client.fetch(`${env.AWS_ENDPOINT_URL}/test/bare/${n}`, options)
  if (!response.ok) throw new Error(`The bucket answered ${response.status}.`)
  return new Uint8Array(await response.arrayBuffer())
}

/** Keeps `AT_ONCE` requests under way, and hands their results to `take` in order. */
async function pipeline(mib, start, take) {
  const running = []
  for (let n = 0; n < mib / OBJECT_MIB; n++)
    if (running.push(start(n)) === AT_ONCE) take(await running.shift())
  for (const result of running) take(await result)
}

export async function put({ env, mib }) {
  const hash = createHash('sha256')
  const start = (n) => {
    const body = randomBytes(OBJECT_MIB * MIB)
    hash.update(body)
    return request(env, n, { method: 'PUT', body })
  }
  await pipeline(mib, start, () => {})
  return { digest: hash.digest('hex') }
}

export async function get({ env, mib, digest }) {
  const hash = createHash('sha256')
  await pipeline(
    mib,
    (n) => request(env, n),
    (bytes) => hash.update(bytes),
  )
  if (hash.digest('hex') !== digest) throw new Error('Wrong bytes arrived.')
}
