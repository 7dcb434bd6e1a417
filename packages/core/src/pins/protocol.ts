import { KIB, MIB, utf8 } from '../base/bytes.ts'
import type { PeerId } from '../base/keys.ts'
import type { Method, Permission } from '../wire/contract.ts'
import { PinReply, PinRequest } from './pins.pb.ts'

export type PinMethod = Method<PinRequest, PinReply>

function method(id: number, name: string, needs: Permission, maxReplyBytes = KIB): PinMethod {
  return { id, name, needs, request: PinRequest, reply: PinReply, maxRequestBytes: KIB, maxReplyBytes }
}

/**
 * Sets quota and space aside for an upload and, given its key, protects that key until the pin is made. With
 * neither a size nor a key, it gives all of that back.
 */
export const RESERVE = method(80, 'reserve', 'write')
export const PIN = method(82, 'pin', 'write', MIB)
export const UNPIN = method(83, 'unpin', 'write')
export const LIST_PINS = method(84, 'list-pins', 'read', 256 * KIB)

/**
 * What an author signs to act as a user. It needs no nonce: the connection has authenticated both peer ids,
 * so the signature is of no use to another leaf, or to the gateway at another gateway.
 */
export function userClaim(gatewayId: PeerId, leafId: PeerId): Uint8Array {
  return utf8(`seedmesh user 1\n${gatewayId}\n${leafId}`)
}
