// Generated from gateway-pins.proto by scripts/generate-messages.mjs. Do not edit.
import { decodeMessage, encodeMessage, enumeration, MaxLengthError, message } from 'protons-runtime'
import type { Codec, DecodeOptions } from 'protons-runtime'
import type { Uint8ArrayList } from 'uint8arraylist'

const noStreaming = undefined as never

export interface PinRecord {
  user: string
  root: string
  member: string
  stamp: number
  ended: boolean
  expires: number
  bytes: number
  sizedAt: number
}

export namespace PinRecord {
  let _codec: Codec<PinRecord>

  export const codec = (): Codec<PinRecord> => {
    if (_codec == null) {
      _codec = message<PinRecord>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.user != null && obj.user !== '')) {
          w.uint32(10)
          w.string(obj.user)
        }

        if ((obj.root != null && obj.root !== '')) {
          w.uint32(18)
          w.string(obj.root)
        }

        if ((obj.member != null && obj.member !== '')) {
          w.uint32(26)
          w.string(obj.member)
        }

        if ((obj.stamp != null && obj.stamp !== 0)) {
          w.uint32(32)
          w.uint64Number(obj.stamp)
        }

        if ((obj.ended != null && obj.ended !== false)) {
          w.uint32(40)
          w.bool(obj.ended)
        }

        if ((obj.expires != null && obj.expires !== 0)) {
          w.uint32(48)
          w.uint64Number(obj.expires)
        }

        if ((obj.bytes != null && obj.bytes !== 0)) {
          w.uint32(56)
          w.uint64Number(obj.bytes)
        }

        if ((obj.sizedAt != null && obj.sizedAt !== 0)) {
          w.uint32(64)
          w.uint64Number(obj.sizedAt)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          user: '',
          root: '',
          member: '',
          stamp: 0,
          ended: false,
          expires: 0,
          bytes: 0,
          sizedAt: 0
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.user = reader.string()
              break
            }
            case 2: {
              obj.root = reader.string()
              break
            }
            case 3: {
              obj.member = reader.string()
              break
            }
            case 4: {
              obj.stamp = reader.uint64Number()
              break
            }
            case 5: {
              obj.ended = reader.bool()
              break
            }
            case 6: {
              obj.expires = reader.uint64Number()
              break
            }
            case 7: {
              obj.bytes = reader.uint64Number()
              break
            }
            case 8: {
              obj.sizedAt = reader.uint64Number()
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<PinRecord>): Uint8Array {
    return encodeMessage(obj, PinRecord.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<PinRecord>): PinRecord {
    return decodeMessage(buf, PinRecord.codec(), opts)
  }
}

export interface Records {
  records: PinRecord[]
  after: string
}

export namespace Records {
  let _codec: Codec<Records>

  export const codec = (): Codec<Records> => {
    if (_codec == null) {
      _codec = message<Records>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.records != null && obj.records.length > 0) {
          for (const value of obj.records) {
            w.uint32(10)
            PinRecord.codec().encode(value, w)
          }
        }

        if ((obj.after != null && obj.after !== '')) {
          w.uint32(34)
          w.string(obj.after)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          records: [],
          after: ''
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              if (opts.limits?.records != null && obj.records.length === opts.limits.records) {
                throw new MaxLengthError('Decode error - repeated field "records" had too many elements')
              }

              if (obj.records.length === 2048) {
                throw new MaxLengthError('Decode error - repeated field "records" had too many elements')
              }

              obj.records.push(PinRecord.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.records$
              }))
              break
            }
            case 4: {
              obj.after = reader.string()
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<Records>): Uint8Array {
    return encodeMessage(obj, Records.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Records>): Records {
    return decodeMessage(buf, Records.codec(), opts)
  }
}

export interface Wanted {
  root: string
  bytes: number
  offered: boolean
}

export namespace Wanted {
  let _codec: Codec<Wanted>

  export const codec = (): Codec<Wanted> => {
    if (_codec == null) {
      _codec = message<Wanted>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.root != null && obj.root !== '')) {
          w.uint32(10)
          w.string(obj.root)
        }

        if ((obj.bytes != null && obj.bytes !== 0)) {
          w.uint32(16)
          w.uint64Number(obj.bytes)
        }

        if ((obj.offered != null && obj.offered !== false)) {
          w.uint32(24)
          w.bool(obj.offered)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          root: '',
          bytes: 0,
          offered: false
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.root = reader.string()
              break
            }
            case 2: {
              obj.bytes = reader.uint64Number()
              break
            }
            case 3: {
              obj.offered = reader.bool()
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<Wanted>): Uint8Array {
    return encodeMessage(obj, Wanted.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Wanted>): Wanted {
    return decodeMessage(buf, Wanted.codec(), opts)
  }
}

export enum Action {
  READ = 'READ',
  CHECK = 'CHECK',
  PIN = 'PIN',
  DRAFT = 'DRAFT',
  UNPIN = 'UNPIN'
}

enum __ActionValues {
  READ = 0,
  CHECK = 1,
  PIN = 2,
  DRAFT = 3,
  UNPIN = 4
}

export namespace Action {
  export const codec = (): Codec<Action> => {
    return enumeration<Action>(__ActionValues)
  }
}

export interface AccountRequest {
  user: string
  root: string
  action: Action
  after: string
  limit: number
  keys: Wanted[]
  expiresInMs: number
  explicit: boolean
  draft: string
}

export namespace AccountRequest {
  let _codec: Codec<AccountRequest>

  export const codec = (): Codec<AccountRequest> => {
    if (_codec == null) {
      _codec = message<AccountRequest>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.user != null && obj.user !== '')) {
          w.uint32(10)
          w.string(obj.user)
        }

        if ((obj.root != null && obj.root !== '')) {
          w.uint32(18)
          w.string(obj.root)
        }

        if (obj.action != null && __ActionValues[obj.action] !== 0) {
          w.uint32(24)
          Action.codec().encode(obj.action, w)
        }

        if ((obj.after != null && obj.after !== '')) {
          w.uint32(34)
          w.string(obj.after)
        }

        if ((obj.limit != null && obj.limit !== 0)) {
          w.uint32(40)
          w.uint64Number(obj.limit)
        }

        if (obj.keys != null && obj.keys.length > 0) {
          for (const value of obj.keys) {
            w.uint32(50)
            Wanted.codec().encode(value, w)
          }
        }

        if ((obj.expiresInMs != null && obj.expiresInMs !== 0)) {
          w.uint32(56)
          w.uint64Number(obj.expiresInMs)
        }

        if ((obj.explicit != null && obj.explicit !== false)) {
          w.uint32(64)
          w.bool(obj.explicit)
        }

        if ((obj.draft != null && obj.draft !== '')) {
          w.uint32(74)
          w.string(obj.draft)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          user: '',
          root: '',
          action: Action.READ,
          after: '',
          limit: 0,
          keys: [],
          expiresInMs: 0,
          explicit: false,
          draft: ''
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.user = reader.string()
              break
            }
            case 2: {
              obj.root = reader.string()
              break
            }
            case 3: {
              obj.action = Action.codec().decode(reader)
              break
            }
            case 4: {
              obj.after = reader.string()
              break
            }
            case 5: {
              obj.limit = reader.uint64Number()
              break
            }
            case 6: {
              if (opts.limits?.keys != null && obj.keys.length === opts.limits.keys) {
                throw new MaxLengthError('Decode error - repeated field "keys" had too many elements')
              }

              if (obj.keys.length === 256) {
                throw new MaxLengthError('Decode error - repeated field "keys" had too many elements')
              }

              obj.keys.push(Wanted.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.keys$
              }))
              break
            }
            case 7: {
              obj.expiresInMs = reader.uint64Number()
              break
            }
            case 8: {
              obj.explicit = reader.bool()
              break
            }
            case 9: {
              obj.draft = reader.string()
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<AccountRequest>): Uint8Array {
    return encodeMessage(obj, AccountRequest.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<AccountRequest>): AccountRequest {
    return decodeMessage(buf, AccountRequest.codec(), opts)
  }
}

export interface Usage {
  used: number
  isPinned: boolean
  unpinned: string[]
}

export namespace Usage {
  let _codec: Codec<Usage>

  export const codec = (): Codec<Usage> => {
    if (_codec == null) {
      _codec = message<Usage>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.used != null && obj.used !== 0)) {
          w.uint32(8)
          w.uint64Number(obj.used)
        }

        if ((obj.isPinned != null && obj.isPinned !== false)) {
          w.uint32(16)
          w.bool(obj.isPinned)
        }

        if (obj.unpinned != null && obj.unpinned.length > 0) {
          for (const value of obj.unpinned) {
            w.uint32(26)
            w.string(value)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          used: 0,
          isPinned: false,
          unpinned: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.used = reader.uint64Number()
              break
            }
            case 2: {
              obj.isPinned = reader.bool()
              break
            }
            case 3: {
              if (opts.limits?.unpinned != null && obj.unpinned.length === opts.limits.unpinned) {
                throw new MaxLengthError('Decode error - repeated field "unpinned" had too many elements')
              }

              if (obj.unpinned.length === 16384) {
                throw new MaxLengthError('Decode error - repeated field "unpinned" had too many elements')
              }

              obj.unpinned.push(reader.string())
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<Usage>): Uint8Array {
    return encodeMessage(obj, Usage.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Usage>): Usage {
    return decodeMessage(buf, Usage.codec(), opts)
  }
}

export interface Prepare {
  keys: Wanted[]
  ended: boolean
}

export namespace Prepare {
  let _codec: Codec<Prepare>

  export const codec = (): Codec<Prepare> => {
    if (_codec == null) {
      _codec = message<Prepare>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.keys != null && obj.keys.length > 0) {
          for (const value of obj.keys) {
            w.uint32(18)
            Wanted.codec().encode(value, w)
          }
        }

        if ((obj.ended != null && obj.ended !== false)) {
          w.uint32(8)
          w.bool(obj.ended)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          keys: [],
          ended: false
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 2: {
              if (opts.limits?.keys != null && obj.keys.length === opts.limits.keys) {
                throw new MaxLengthError('Decode error - repeated field "keys" had too many elements')
              }

              if (obj.keys.length === 256) {
                throw new MaxLengthError('Decode error - repeated field "keys" had too many elements')
              }

              obj.keys.push(Wanted.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.keys$
              }))
              break
            }
            case 1: {
              obj.ended = reader.bool()
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<Prepare>): Uint8Array {
    return encodeMessage(obj, Prepare.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Prepare>): Prepare {
    return decodeMessage(buf, Prepare.codec(), opts)
  }
}

export interface Prepared {
  missing: string[]
}

export namespace Prepared {
  let _codec: Codec<Prepared>

  export const codec = (): Codec<Prepared> => {
    if (_codec == null) {
      _codec = message<Prepared>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.missing != null && obj.missing.length > 0) {
          for (const value of obj.missing) {
            w.uint32(10)
            w.string(value)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          missing: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              if (opts.limits?.missing != null && obj.missing.length === opts.limits.missing) {
                throw new MaxLengthError('Decode error - repeated field "missing" had too many elements')
              }

              if (obj.missing.length === 256) {
                throw new MaxLengthError('Decode error - repeated field "missing" had too many elements')
              }

              obj.missing.push(reader.string())
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<Prepared>): Uint8Array {
    return encodeMessage(obj, Prepared.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Prepared>): Prepared {
    return decodeMessage(buf, Prepared.codec(), opts)
  }
}

export interface Keep {
  records: PinRecord[]
  offered: string[]
}

export namespace Keep {
  let _codec: Codec<Keep>

  export const codec = (): Codec<Keep> => {
    if (_codec == null) {
      _codec = message<Keep>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.records != null && obj.records.length > 0) {
          for (const value of obj.records) {
            w.uint32(10)
            PinRecord.codec().encode(value, w)
          }
        }

        if (obj.offered != null && obj.offered.length > 0) {
          for (const value of obj.offered) {
            w.uint32(18)
            w.string(value)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          records: [],
          offered: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              if (opts.limits?.records != null && obj.records.length === opts.limits.records) {
                throw new MaxLengthError('Decode error - repeated field "records" had too many elements')
              }

              if (obj.records.length === 256) {
                throw new MaxLengthError('Decode error - repeated field "records" had too many elements')
              }

              obj.records.push(PinRecord.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.records$
              }))
              break
            }
            case 2: {
              if (opts.limits?.offered != null && obj.offered.length === opts.limits.offered) {
                throw new MaxLengthError('Decode error - repeated field "offered" had too many elements')
              }

              if (obj.offered.length === 256) {
                throw new MaxLengthError('Decode error - repeated field "offered" had too many elements')
              }

              obj.offered.push(reader.string())
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<Keep>): Uint8Array {
    return encodeMessage(obj, Keep.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Keep>): Keep {
    return decodeMessage(buf, Keep.codec(), opts)
  }
}

export interface BlockRequest {
  root: string
  ended: boolean
  withFiles?: boolean
  force: boolean
}

export namespace BlockRequest {
  let _codec: Codec<BlockRequest>

  export const codec = (): Codec<BlockRequest> => {
    if (_codec == null) {
      _codec = message<BlockRequest>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.root != null && obj.root !== '')) {
          w.uint32(10)
          w.string(obj.root)
        }

        if ((obj.ended != null && obj.ended !== false)) {
          w.uint32(16)
          w.bool(obj.ended)
        }

        if (obj.withFiles != null) {
          w.uint32(24)
          w.bool(obj.withFiles)
        }

        if ((obj.force != null && obj.force !== false)) {
          w.uint32(32)
          w.bool(obj.force)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          root: '',
          ended: false,
          force: false
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.root = reader.string()
              break
            }
            case 2: {
              obj.ended = reader.bool()
              break
            }
            case 3: {
              obj.withFiles = reader.bool()
              break
            }
            case 4: {
              obj.force = reader.bool()
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<BlockRequest>): Uint8Array {
    return encodeMessage(obj, BlockRequest.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<BlockRequest>): BlockRequest {
    return decodeMessage(buf, BlockRequest.codec(), opts)
  }
}

export interface OtherPin {
  key: string
  user: string
}

export namespace OtherPin {
  let _codec: Codec<OtherPin>

  export const codec = (): Codec<OtherPin> => {
    if (_codec == null) {
      _codec = message<OtherPin>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.key != null && obj.key !== '')) {
          w.uint32(10)
          w.string(obj.key)
        }

        if ((obj.user != null && obj.user !== '')) {
          w.uint32(18)
          w.string(obj.user)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          key: '',
          user: ''
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.key = reader.string()
              break
            }
            case 2: {
              obj.user = reader.string()
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<OtherPin>): Uint8Array {
    return encodeMessage(obj, OtherPin.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<OtherPin>): OtherPin {
    return decodeMessage(buf, OtherPin.codec(), opts)
  }
}

export interface BlockReply {
  blocked: string[]
  spared: OtherPin[]
}

export namespace BlockReply {
  let _codec: Codec<BlockReply>

  export const codec = (): Codec<BlockReply> => {
    if (_codec == null) {
      _codec = message<BlockReply>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.blocked != null && obj.blocked.length > 0) {
          for (const value of obj.blocked) {
            w.uint32(10)
            w.string(value)
          }
        }

        if (obj.spared != null && obj.spared.length > 0) {
          for (const value of obj.spared) {
            w.uint32(18)
            OtherPin.codec().encode(value, w)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          blocked: [],
          spared: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              if (opts.limits?.blocked != null && obj.blocked.length === opts.limits.blocked) {
                throw new MaxLengthError('Decode error - repeated field "blocked" had too many elements')
              }

              obj.blocked.push(reader.string())
              break
            }
            case 2: {
              if (opts.limits?.spared != null && obj.spared.length === opts.limits.spared) {
                throw new MaxLengthError('Decode error - repeated field "spared" had too many elements')
              }

              obj.spared.push(OtherPin.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.spared$
              }))
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<BlockReply>): Uint8Array {
    return encodeMessage(obj, BlockReply.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<BlockReply>): BlockReply {
    return decodeMessage(buf, BlockReply.codec(), opts)
  }
}

export interface OtherPinsRequest {
  folder: string
  user: string
  keys: string[]
}

export namespace OtherPinsRequest {
  let _codec: Codec<OtherPinsRequest>

  export const codec = (): Codec<OtherPinsRequest> => {
    if (_codec == null) {
      _codec = message<OtherPinsRequest>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.folder != null && obj.folder !== '')) {
          w.uint32(10)
          w.string(obj.folder)
        }

        if ((obj.user != null && obj.user !== '')) {
          w.uint32(26)
          w.string(obj.user)
        }

        if (obj.keys != null && obj.keys.length > 0) {
          for (const value of obj.keys) {
            w.uint32(18)
            w.string(value)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          folder: '',
          user: '',
          keys: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.folder = reader.string()
              break
            }
            case 3: {
              obj.user = reader.string()
              break
            }
            case 2: {
              if (opts.limits?.keys != null && obj.keys.length === opts.limits.keys) {
                throw new MaxLengthError('Decode error - repeated field "keys" had too many elements')
              }

              if (obj.keys.length === 256) {
                throw new MaxLengthError('Decode error - repeated field "keys" had too many elements')
              }

              obj.keys.push(reader.string())
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<OtherPinsRequest>): Uint8Array {
    return encodeMessage(obj, OtherPinsRequest.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<OtherPinsRequest>): OtherPinsRequest {
    return decodeMessage(buf, OtherPinsRequest.codec(), opts)
  }
}

export interface OtherPins {
  pins: OtherPin[]
}

export namespace OtherPins {
  let _codec: Codec<OtherPins>

  export const codec = (): Codec<OtherPins> => {
    if (_codec == null) {
      _codec = message<OtherPins>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.pins != null && obj.pins.length > 0) {
          for (const value of obj.pins) {
            w.uint32(10)
            OtherPin.codec().encode(value, w)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          pins: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              if (opts.limits?.pins != null && obj.pins.length === opts.limits.pins) {
                throw new MaxLengthError('Decode error - repeated field "pins" had too many elements')
              }

              if (obj.pins.length === 256) {
                throw new MaxLengthError('Decode error - repeated field "pins" had too many elements')
              }

              obj.pins.push(OtherPin.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.pins$
              }))
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<OtherPins>): Uint8Array {
    return encodeMessage(obj, OtherPins.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<OtherPins>): OtherPins {
    return decodeMessage(buf, OtherPins.codec(), opts)
  }
}

export interface UserSummary {
  user: string
  pins: number
  used: number
}

export namespace UserSummary {
  let _codec: Codec<UserSummary>

  export const codec = (): Codec<UserSummary> => {
    if (_codec == null) {
      _codec = message<UserSummary>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.user != null && obj.user !== '')) {
          w.uint32(10)
          w.string(obj.user)
        }

        if ((obj.pins != null && obj.pins !== 0)) {
          w.uint32(16)
          w.uint32(obj.pins)
        }

        if ((obj.used != null && obj.used !== 0)) {
          w.uint32(24)
          w.uint64Number(obj.used)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          user: '',
          pins: 0,
          used: 0
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.user = reader.string()
              break
            }
            case 2: {
              obj.pins = reader.uint32()
              break
            }
            case 3: {
              obj.used = reader.uint64Number()
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<UserSummary>): Uint8Array {
    return encodeMessage(obj, UserSummary.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<UserSummary>): UserSummary {
    return decodeMessage(buf, UserSummary.codec(), opts)
  }
}

export interface UserList {
  users: UserSummary[]
}

export namespace UserList {
  let _codec: Codec<UserList>

  export const codec = (): Codec<UserList> => {
    if (_codec == null) {
      _codec = message<UserList>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.users != null && obj.users.length > 0) {
          for (const value of obj.users) {
            w.uint32(10)
            UserSummary.codec().encode(value, w)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          users: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              if (opts.limits?.users != null && obj.users.length === opts.limits.users) {
                throw new MaxLengthError('Decode error - repeated field "users" had too many elements')
              }

              obj.users.push(UserSummary.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.users$
              }))
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<UserList>): Uint8Array {
    return encodeMessage(obj, UserList.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<UserList>): UserList {
    return decodeMessage(buf, UserList.codec(), opts)
  }
}

export interface Ended {
  pins: number
  erasedKeys: number
  left: string[]
}

export namespace Ended {
  let _codec: Codec<Ended>

  export const codec = (): Codec<Ended> => {
    if (_codec == null) {
      _codec = message<Ended>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.pins != null && obj.pins !== 0)) {
          w.uint32(8)
          w.uint32(obj.pins)
        }

        if ((obj.erasedKeys != null && obj.erasedKeys !== 0)) {
          w.uint32(16)
          w.uint32(obj.erasedKeys)
        }

        if (obj.left != null && obj.left.length > 0) {
          for (const value of obj.left) {
            w.uint32(26)
            w.string(value)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          pins: 0,
          erasedKeys: 0,
          left: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.pins = reader.uint32()
              break
            }
            case 2: {
              obj.erasedKeys = reader.uint32()
              break
            }
            case 3: {
              if (opts.limits?.left != null && obj.left.length === opts.limits.left) {
                throw new MaxLengthError('Decode error - repeated field "left" had too many elements')
              }

              obj.left.push(reader.string())
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<Ended>): Uint8Array {
    return encodeMessage(obj, Ended.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Ended>): Ended {
    return decodeMessage(buf, Ended.codec(), opts)
  }
}

export interface Json {
  text: string
}

export namespace Json {
  let _codec: Codec<Json>

  export const codec = (): Codec<Json> => {
    if (_codec == null) {
      _codec = message<Json>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.text != null && obj.text !== '')) {
          w.uint32(10)
          w.string(obj.text)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          text: ''
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.text = reader.string()
              break
            }
            default: {
              reader.skipType(tag & 7)
              break
            }
          }
        }

        return obj
      }, noStreaming)
    }

    return _codec
  }

  export function encode (obj: Partial<Json>): Uint8Array {
    return encodeMessage(obj, Json.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Json>): Json {
    return decodeMessage(buf, Json.codec(), opts)
  }
}
