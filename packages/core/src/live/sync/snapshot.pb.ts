// Generated from snapshot.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../../base/message.ts'

export interface Snapshot {
  descriptor: Uint8Array
  updates: Uint8Array
  since: number
  high: number
  low: number
  nowMs: number
  readOnly: boolean
}
export const Snapshot = /* @__PURE__ */ message<Snapshot>([
  [1, 'descriptor', 'bytes'],
  [2, 'updates', 'bytes'],
  [3, 'since', 'uint64Number'],
  [4, 'high', 'sfixed32'],
  [5, 'low', 'sfixed32'],
  [6, 'nowMs', 'uint64Number'],
  [7, 'readOnly', 'bool'],
])
