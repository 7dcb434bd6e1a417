import { KIB, MIB } from '../../base/bytes.ts'
import { type Method, method } from '../../wire/contract.ts'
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

export const AUTHENTICATE = method(41, 'greet', 'anyone', [Credentials, 4 * KIB], [Credentials, 4 * KIB])

/**
 * Asks the receiver to call `AUTHENTICATE` on the sender, which it does only for a gateway that it knows of.
 * The reply follows that call.
 */
export const REQUEST_AUTH = method(42, 'challenge', 'anyone', [Nothing, KIB], [Nothing, KIB])
export const REPLICATE = method(44, 'copy', 'gateway', [Copy, KIB], [Copied, KIB])
export const PUBLISH = method(45, 'publish', 'gateway', [Publish, 32 * KIB], [GatewayList, 132 * KIB])
export const FIND_GATEWAYS = method(
  46,
  'find-gateways',
  'gateway',
  [FindGateways, KIB],
  [GatewayList, 132 * KIB],
)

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

export const ERASURE_METHODS = recordMethods(47, 'erasures')
