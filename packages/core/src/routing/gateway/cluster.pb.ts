// Generated from cluster.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../../base/message.ts'

export interface Credentials {
  proof: Uint8Array
  addresses: string[]
  incarnation: number
  version: number
}
export const Credentials = /* @__PURE__ */ message<Credentials>([
  [1, 'proof', 'bytes'],
  [2, 'addresses', 'string', 8],
  [3, 'incarnation', 'uint32'],
  [4, 'version', 'uint32'],
])

export interface Nothing {}
export const Nothing = /* @__PURE__ */ message<Nothing>([])

export interface Copy {
  key: string
  idleMs?: number
  handoff: boolean
}
export const Copy = /* @__PURE__ */ message<Copy>([
  [1, 'key', 'string'],
  [2, 'idleMs', 'uint64Number', 'optional'],
  [3, 'handoff', 'bool'],
])

export interface Copied {
  bytes: number
}
export const Copied = /* @__PURE__ */ message<Copied>([
  [1, 'bytes', 'uint64Number'],
])

export interface GatewayEntry {
  peerId: string
  addresses: string[]
}
export const GatewayEntry = /* @__PURE__ */ message<GatewayEntry>([
  [1, 'peerId', 'string'],
  [2, 'addresses', 'string', 8],
])

export interface Publish {
  present: string[]
  absent: string[]
  gateway?: GatewayEntry
}
export const Publish = /* @__PURE__ */ message<Publish>([
  [1, 'present', 'string', 256],
  [2, 'absent', 'string', 256],
  [3, 'gateway', GatewayEntry, 'optional'],
])

export interface FindGateways {
  routingKey: string
}
export const FindGateways = /* @__PURE__ */ message<FindGateways>([
  [1, 'routingKey', 'string'],
])

export interface GatewayList {
  gateways: GatewayEntry[]
}
export const GatewayList = /* @__PURE__ */ message<GatewayList>([
  [1, 'gateways', GatewayEntry, 32],
])

export interface RecordBatch {
  records: Uint8Array[]
}
export const RecordBatch = /* @__PURE__ */ message<RecordBatch>([
  [1, 'records', 'bytes', 256],
])

export interface CompareRecords {
  buckets: number[]
  pull: boolean
}
export const CompareRecords = /* @__PURE__ */ message<CompareRecords>([
  [1, 'buckets', 'uint32', 200000],
  [2, 'pull', 'bool'],
])

export interface RecordDigests {
  digests: Uint8Array
}
export const RecordDigests = /* @__PURE__ */ message<RecordDigests>([
  [1, 'digests', 'bytes'],
])

export interface Erasure {
  key: string
  stamp: number
  lifted: boolean
  proof: Uint8Array
}
export const Erasure = /* @__PURE__ */ message<Erasure>([
  [1, 'key', 'string'],
  [2, 'stamp', 'uint64Number'],
  [3, 'lifted', 'bool'],
  [4, 'proof', 'bytes'],
])
