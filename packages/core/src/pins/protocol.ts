import { KIB, MIB } from '../base/bytes.ts'
import { type Codec, type Method, method } from '../wire/contract.ts'
import { PinReply, PinRequest } from './pins.pb.ts'

export type PinMethod = Method<PinRequest, PinReply>

const REQUEST: [Codec<PinRequest>, number] = [PinRequest, KIB]

export const PIN = method(82, 'pin', 'write', REQUEST, [PinReply, MIB])
export const UNPIN = method(83, 'unpin', 'write', REQUEST, [PinReply, KIB])
export const LIST_PINS = method(84, 'list-pins', 'read', REQUEST, [PinReply, 256 * KIB])
