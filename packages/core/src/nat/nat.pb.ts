// Generated from nat.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../base/message.ts'

export interface PeerInfo {
  addresses: string[]
  noRelay: boolean
  noWebrtc: boolean
}
export const PeerInfo = /* @__PURE__ */ message<PeerInfo>([
  [1, 'addresses', 'string', 32],
  [2, 'noRelay', 'bool'],
  [3, 'noWebrtc', 'bool'],
])

export interface RegisterReply {
  ip: string
  stunPorts: number[]
}
export const RegisterReply = /* @__PURE__ */ message<RegisterReply>([
  [1, 'ip', 'string'],
  [2, 'stunPorts', 'uint32', 2],
])

export interface DialBack {
  listener: string
}
export const DialBack = /* @__PURE__ */ message<DialBack>([
  [1, 'listener', 'string'],
])

export interface DialledBack {
  reached: boolean
}
export const DialledBack = /* @__PURE__ */ message<DialledBack>([
  [1, 'reached', 'bool'],
])

export interface Seek {
  peer: string
  from: string
}
export const Seek = /* @__PURE__ */ message<Seek>([
  [1, 'peer', 'string'],
  [3, 'from', 'string'],
])

export interface Opened {
  refusal: string
}
export const Opened = /* @__PURE__ */ message<Opened>([
  [1, 'refusal', 'string'],
])

export interface SignallingMessage {
  type?: number
  data: string
}
export const SignallingMessage = /* @__PURE__ */ message<SignallingMessage>([
  [1, 'type', 'uint32', 'optional'],
  [2, 'data', 'string'],
])
