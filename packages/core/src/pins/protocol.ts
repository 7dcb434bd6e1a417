import { KIB, MIB } from '../base/bytes.ts'
import type { Method, Permission } from '../wire/contract.ts'
import { PinReply, PinRequest } from './pins.pb.ts'

export type PinMethod = Method<PinRequest, PinReply>

function method(id: number, name: string, needs: Permission, maxReplyBytes = KIB): PinMethod {
  return { id, name, needs, request: PinRequest, reply: PinReply, maxRequestBytes: KIB, maxReplyBytes }
}

export const PIN = method(82, 'pin', 'write', MIB)
export const UNPIN = method(83, 'unpin', 'write')
export const LIST_PINS = method(84, 'list-pins', 'read', 256 * KIB)
