import { varint } from 'multiformats'
import { KIB } from '../base/bytes.ts'
import { type Codec, type Method, method } from '../wire/contract.ts'
import { IN_FLIGHT } from '../wire/limits.ts'
import { Abandon, Commit, Committed, Done, Fetch, Fetched, Have, Held, Stage } from './blobs.pb.ts'
import { CHUNK_BYTES, MAX_CHUNKS, MAX_MANIFEST_BYTES } from './model/manifest.ts'

// Room for a message's other fields.
const SLACK_BYTES = KIB
const BITS_BYTES = MAX_CHUNKS / 8 + SLACK_BYTES

const LENGTH_DELIMITED = 2

/** Chunks that one transfer has under way, which bounds its memory. */
export const WINDOW_CHUNKS = IN_FLIGHT.bulk
export const UPLOAD_ID_BYTES = 16

/** Writes the `data` field, which has this number, last and as it is. Fields may come in any order. */
function withoutCopy<T extends { data: Uint8Array }>({ encode, decode }: Codec<T>, field: number): Codec<T> {
  const encodeParts = (message: Partial<T>): Uint8Array[] => {
    const { data = new Uint8Array(0), ...others } = message
    const head = new Uint8Array(1 + varint.encodingLength(data.length))
    head[0] = (field << 3) | LENGTH_DELIMITED
    const parts = [varint.encodeTo(data.length, head, 1), data]
    return Object.keys(others).length > 0 ? [encode(others as Partial<T>), ...parts] : parts
  }
  return { encode, decode, encodeParts }
}

export const GET_MANIFEST: Method<Fetch, Fetched> = {
  id: 10,
  name: 'get-manifest',
  needs: 'read',
  content: true,
  request: Fetch,
  reply: withoutCopy(Fetched, 1),
  maxRequestBytes: SLACK_BYTES,
  maxReplyBytes: MAX_MANIFEST_BYTES + SLACK_BYTES,
}

export const GET_CHUNK = {
  ...GET_MANIFEST,
  id: 11,
  name: 'get-chunk',
  bulk: true,
  maxReplyBytes: CHUNK_BYTES + SLACK_BYTES,
}

export const HAVE = method(12, 'have', 'read', [Have, SLACK_BYTES], [Held, 3 * BITS_BYTES])

export const STAGE: Method<Stage, Done> = {
  id: 13,
  name: 'put-chunk',
  needs: 'write',
  bulk: true,
  request: withoutCopy(Stage, 3),
  reply: Done,
  maxRequestBytes: CHUNK_BYTES + SLACK_BYTES,
  maxReplyBytes: SLACK_BYTES,
}

export const COMMIT: Method<Commit, Committed> = {
  id: 14,
  name: 'put-manifest',
  needs: 'write',
  content: true,
  request: Commit,
  reply: Committed,
  maxRequestBytes: MAX_MANIFEST_BYTES + SLACK_BYTES,
  maxReplyBytes: BITS_BYTES,
}

export const ABANDON = method(15, 'put-abandon', 'write', [Abandon, SLACK_BYTES], [Done, SLACK_BYTES])
