// A bucket on an S3-compatible server. It uses PutObject, GetObject, ListObjectsV2 and the two deletes, and no
// conditional writes, which not every server has.
import { createHash } from 'node:crypto'
import { XMLBuilder, XMLParser } from 'fast-xml-parser'
import type { Bucket, ByteRange } from '#core/archive/contract.ts'
import { fromUtf8, utf8 } from '#core/base/bytes.ts'
import { messageOf, SeedmeshError, withRetry } from '#core/base/errors.ts'
import { printable } from '../printable.ts'
import type { S3Address } from './s3-address.ts'
import { createS3Sender, type S3Reply, type S3Request } from './s3-request.ts'

const STALL_MS = 20_000
/** The most that DeleteObjects takes. */
const NAMES_PER_DELETE = 1000

/** Codes to try again after, though they may come with a status of 200, 400 or 409. */
const PASSING = ['InternalError', 'SlowDown', 'RequestTimeout', 'OperationAborted']

interface Problem {
  Code?: string
  Message?: string
}

/** The parts of S3's documents that are read here. */
interface Xml {
  Error?: Problem
  ListBucketResult?: { Contents?: { Key: string }[]; IsTruncated?: string; NextContinuationToken?: string }
  DeleteResult?: { Error?: Problem[] }
}

const parser = new XMLParser({
  parseTagValue: false,
  // Go's servers write numeric entities.
  htmlEntities: true,
  isArray: (_, path) => path === 'ListBucketResult.Contents' || path === 'DeleteResult.Error',
})

const CHECK_KEYS = 'Check AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN.'
const ADVICE: Record<string, string> = {
  NoSuchBucket: 'Create the bucket, or check its name.',
  InvalidAccessKeyId: CHECK_KEYS,
  SignatureDoesNotMatch: CHECK_KEYS,
  InvalidToken: CHECK_KEYS,
  ExpiredToken: 'Restart with a new AWS_SESSION_TOKEN, or use keys that do not expire.',
  AccessDenied:
    'These keys need the rights to list the whole bucket, and to get, put and delete its objects.',
  RequestTimeTooSkewed: "Set this machine's clock.",
}

/** A failure that may pass, such as a 503 or a cut connection, is marked as one to retry. */
export function openS3Bucket(address: S3Address, stallMs = STALL_MS): Bucket {
  const { prefix } = address
  const sendOnce = createS3Sender(address, stallMs)

  function send(request: S3Request): Promise<S3Reply> {
    return sendOnce(request).catch((cause: NodeJS.ErrnoException) => {
      request.signal?.throwIfAborted()
      throw passing(`The bucket did not answer (${cause.code ?? messageOf(cause)}).`, cause)
    })
  }

  function refusal(reply: S3Reply, { Code = '', Message = '' }: Problem = xmlOf(reply).Error ?? {}): Error {
    const { status, headers } = reply
    const said = printable([status, Code, Message].join(' ').trim().slice(0, 300)).replace(/\.$/, '')
    const mayPass = status >= 500 || status === 429 || status === 408 || PASSING.includes(Code)
    if (mayPass) return passing(`The bucket answered ${said}.`)
    const region = String(headers['x-amz-bucket-region'] ?? address.region)
    const advice =
      region === address.region
        ? (ADVICE[Code] ?? 'Check AWS_ENDPOINT_URL and AWS_REGION.')
        : `Set AWS_REGION to ${printable(region)}.`
    return new SeedmeshError('STORAGE_FAILED', `The bucket answered ${said}. ${advice}`)
  }

  async function get(name: string, range?: ByteRange, signal?: AbortSignal): Promise<Uint8Array | undefined> {
    const { start, end } = range ?? { start: 0, end: Infinity }
    // HTTP has no empty range.
    const headers = range && { range: `bytes=${start}-${end === Infinity ? '' : Math.max(start, end - 1)}` }
    const reply = await send({ method: 'GET', path: prefix + name, headers, signal })
    const { status, body } = reply
    // Any other 404, as for a missing bucket or from a proxy, says nothing of the object.
    if (status === 404 && xmlOf(reply).Error?.Code === 'NoSuchKey') return undefined
    if (status === 416) return new Uint8Array()
    if (status !== 200 && status !== 206) throw refusal(reply)
    const { first, size } = extentOf(reply)
    const wanted = body.subarray(start - first, end - first)
    if (first <= start && wanted.length === Math.max(0, Math.min(end, size) - start)) return wanted
    throw passing('The bucket sent other bytes than were asked for.')
  }

  async function list(folder: string, signal?: AbortSignal): Promise<string[]> {
    const query = new URLSearchParams({ 'list-type': '2', prefix: prefix + folder })
    const names: string[] = []
    for (;;) {
      const reply = await send({ method: 'GET', path: `?${query}`, signal })
      const page = reply.status === 200 && xmlOf(reply).ListBucketResult
      if (!page) throw refusal(reply)
      for (const { Key } of page.Contents ?? []) if (!Key.endsWith('/')) names.push(Key.slice(prefix.length))
      if (page.IsTruncated === 'false') return names
      const token = page.NextContinuationToken
      if (!token || token === query.get('continuation-token'))
        throw passing("The bucket's list was cut short.")
      query.set('continuation-token', token)
    }
  }

  async function deleteOne(name: string, signal?: AbortSignal): Promise<void> {
    const reply = await send({ method: 'DELETE', path: prefix + name, signal })
    if (reply.status !== 204 && reply.status !== 200 && xmlOf(reply).Error?.Code !== 'NoSuchKey')
      throw refusal(reply)
  }

  async function deleteSeveral(names: readonly string[], signal?: AbortSignal): Promise<void> {
    const objects = names.map((name) => ({ Key: prefix + name }))
    // Not in quiet mode, whose reply may be empty, and so could be anybody's.
    const body = utf8(new XMLBuilder().build({ Delete: { Object: objects } }))
    const headers = {
      'content-md5': createHash('md5').update(body).digest('base64'),
      'content-type': 'application/xml',
    }
    const reply = await send({ method: 'POST', path: '?delete=', headers, body: [body], signal })
    const result = reply.status === 200 ? xmlOf(reply).DeleteResult : undefined
    if (result === undefined && xmlOf(reply).Error?.Code === 'NotImplemented') {
      for (const name of names) await deleteOne(name, signal)
      return
    }
    // The status is 200 even if some were not deleted.
    const problem = result?.Error?.find(({ Code }) => Code !== 'NoSuchKey')
    if (result === undefined || problem) throw refusal(reply, problem)
  }

  return {
    shared: true,
    get,
    list,
    async put(name, body, signal) {
      const reply = await send({ method: 'PUT', path: prefix + name, body, signal })
      // Every S3 server gives a stored object an ETag. A page that some proxy answers with has none.
      if (reply.status !== 200 || !reply.headers.etag) throw refusal(reply)
    },
    async delete(names, signal) {
      for (let at = 0; at < names.length; at += NAMES_PER_DELETE) {
        await deleteSeveral(names.slice(at, at + NAMES_PER_DELETE), signal)
      }
    },
  }
}

/** Where a reply's body starts in its object, and that object's size. */
function extentOf({ status, headers, body }: S3Reply): { first: number; size: number } {
  if (status === 200)
    return {
      first: 0,
      size: Number(headers['content-length'] ?? (headers['transfer-encoding'] && body.length)),
    }
  const [, first, size] = /^bytes (\d+)-\d+\/(\d+)$/.exec(headers['content-range'] ?? '') ?? []
  return { first: Number(first), size: Number(size) }
}

/** Empty unless the body is whole, well-formed XML. */
function xmlOf({ body }: S3Reply): Xml {
  try {
    return parser.parse(fromUtf8(body), true)
  } catch {
    return {}
  }
}

function passing(message: string, cause?: unknown): SeedmeshError {
  return withRetry('later', new SeedmeshError('STORAGE_FAILED', message, { cause }))
}
