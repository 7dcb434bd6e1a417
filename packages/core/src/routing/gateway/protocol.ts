import { KIB, MIB } from '../../base/bytes.ts'
import type { Method } from '../../wire/contract.ts'
import {
  CompareRecords,
  Copied,
  Copy,
  Credentials,
  FindGateways,
  GatewayList,
  Nothing,
  Publish,
  RecordBatch,
  RecordDigests,
} from './cluster.pb.ts'

/** These two repeat the limits in cluster.proto. */
export const MAX_ADDRESSES = 8
export const MAX_GATEWAYS_PER_REPLY = 32

export const AUTHENTICATE: Method<Credentials, Credentials> = {
  id: 41,
  name: 'greet',
  needs: 'anyone',
  maxRequestBytes: 4 * KIB,
  maxReplyBytes: 4 * KIB,
  request: Credentials,
  reply: Credentials,
}

/**
 * Asks the receiver to call `AUTHENTICATE` on the sender, which it does only for a gateway that it knows of.
 * The reply follows that call.
 */
export const REQUEST_AUTH: Method<Nothing, Nothing> = {
  id: 42,
  name: 'challenge',
  needs: 'anyone',
  maxRequestBytes: KIB,
  maxReplyBytes: KIB,
  request: Nothing,
  reply: Nothing,
}

export const REPLICATE: Method<Copy, Copied> = {
  id: 44,
  name: 'copy',
  needs: 'gateway',
  maxRequestBytes: KIB,
  maxReplyBytes: KIB,
  request: Copy,
  reply: Copied,
}

export const PUBLISH: Method<Publish, GatewayList> = {
  id: 45,
  name: 'publish',
  needs: 'gateway',
  maxRequestBytes: 32 * KIB,
  maxReplyBytes: 132 * KIB,
  request: Publish,
  reply: GatewayList,
}

export const FIND_GATEWAYS: Method<FindGateways, GatewayList> = {
  id: 46,
  name: 'find-gateways',
  needs: 'gateway',
  maxRequestBytes: KIB,
  maxReplyBytes: 132 * KIB,
  request: FindGateways,
  reply: GatewayList,
}

export interface RecordMethods {
  write: Method<RecordBatch, Nothing>
  compare: Method<CompareRecords, RecordDigests>
}

/** The two methods of one set of records, numbered from `id`. */
export function recordMethods(id: number, name: string): RecordMethods {
  const common = { needs: 'gateway', maxRequestBytes: 2 * MIB, maxReplyBytes: 512 * KIB } as const
  return {
    write: { ...common, id, name: `write-${name}`, request: RecordBatch, reply: Nothing },
    compare: {
      ...common,
      id: id + 1,
      name: `compare-${name}`,
      request: CompareRecords,
      reply: RecordDigests,
    },
  }
}
