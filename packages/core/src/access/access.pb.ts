// Generated from access.proto by scripts/generate-messages.mjs. Do not edit.
/* eslint-disable require-yield */

import { decodeMessage, encodeMessage, enumeration, MaxLengthError, message } from 'protons-runtime'
import { alloc as uint8ArrayAlloc } from 'uint8arrays/alloc'
import type { Codec, DecodeOptions } from 'protons-runtime'
import type { Uint8ArrayList } from 'uint8arraylist'

const noStreaming = undefined as never

export enum Grant {
  NONE = 'NONE',
  READ = 'READ',
  WRITE = 'WRITE'
}

enum __GrantValues {
  NONE = 0,
  READ = 1,
  WRITE = 2
}

export namespace Grant {
  export const codec = (): Codec<Grant> => {
    return enumeration<Grant>(__GrantValues)
  }
}

export interface Join {
  session: Uint8Array
  token: string
  renew: boolean
  version: number
  author: Uint8Array
}

export namespace Join {
  let _codec: Codec<Join>

  export const codec = (): Codec<Join> => {
    if (_codec == null) {
      _codec = message<Join>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.session != null && obj.session.byteLength > 0)) {
          w.uint32(10)
          w.bytes(obj.session)
        }

        if ((obj.token != null && obj.token !== '')) {
          w.uint32(18)
          w.string(obj.token)
        }

        if ((obj.renew != null && obj.renew !== false)) {
          w.uint32(24)
          w.bool(obj.renew)
        }

        if ((obj.version != null && obj.version !== 0)) {
          w.uint32(32)
          w.uint32(obj.version)
        }

        if ((obj.author != null && obj.author.byteLength > 0)) {
          w.uint32(42)
          w.bytes(obj.author)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          session: uint8ArrayAlloc(0),
          token: '',
          renew: false,
          version: 0,
          author: uint8ArrayAlloc(0)
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.session = reader.bytes()
              break
            }
            case 2: {
              obj.token = reader.string()
              break
            }
            case 3: {
              obj.renew = reader.bool()
              break
            }
            case 4: {
              obj.version = reader.uint32()
              break
            }
            case 5: {
              obj.author = reader.bytes()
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

  export function encode (obj: Partial<Join>): Uint8Array {
    return encodeMessage(obj, Join.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Join>): Join {
    return decodeMessage(buf, Join.codec(), opts)
  }
}

export interface Joined {
  admission: Uint8Array
  closed: boolean
  gateways: Introduction[]
  validForMs: number
  version: number
}

export namespace Joined {
  let _codec: Codec<Joined>

  export const codec = (): Codec<Joined> => {
    if (_codec == null) {
      _codec = message<Joined>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.admission != null && obj.admission.byteLength > 0)) {
          w.uint32(10)
          w.bytes(obj.admission)
        }

        if ((obj.closed != null && obj.closed !== false)) {
          w.uint32(16)
          w.bool(obj.closed)
        }

        if (obj.gateways != null && obj.gateways.length > 0) {
          for (const value of obj.gateways) {
            w.uint32(26)
            Introduction.codec().encode(value, w)
          }
        }

        if ((obj.validForMs != null && obj.validForMs !== 0)) {
          w.uint32(32)
          w.uint32(obj.validForMs)
        }

        if ((obj.version != null && obj.version !== 0)) {
          w.uint32(40)
          w.uint32(obj.version)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          admission: uint8ArrayAlloc(0),
          closed: false,
          gateways: [],
          validForMs: 0,
          version: 0
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.admission = reader.bytes()
              break
            }
            case 2: {
              obj.closed = reader.bool()
              break
            }
            case 3: {
              if (opts.limits?.gateways != null && obj.gateways.length === opts.limits.gateways) {
                throw new MaxLengthError('Decode error - repeated field "gateways" had too many elements')
              }

              if (obj.gateways.length === 8) {
                throw new MaxLengthError('Decode error - repeated field "gateways" had too many elements')
              }

              obj.gateways.push(Introduction.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.gateways$
              }))
              break
            }
            case 4: {
              obj.validForMs = reader.uint32()
              break
            }
            case 5: {
              obj.version = reader.uint32()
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

  export function encode (obj: Partial<Joined>): Uint8Array {
    return encodeMessage(obj, Joined.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Joined>): Joined {
    return decodeMessage(buf, Joined.codec(), opts)
  }
}

export interface Introduction {
  peerId: string
  addresses: string[]
}

export namespace Introduction {
  let _codec: Codec<Introduction>

  export const codec = (): Codec<Introduction> => {
    if (_codec == null) {
      _codec = message<Introduction>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.peerId != null && obj.peerId !== '')) {
          w.uint32(10)
          w.string(obj.peerId)
        }

        if (obj.addresses != null && obj.addresses.length > 0) {
          for (const value of obj.addresses) {
            w.uint32(18)
            w.string(value)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          peerId: '',
          addresses: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.peerId = reader.string()
              break
            }
            case 2: {
              if (opts.limits?.addresses != null && obj.addresses.length === opts.limits.addresses) {
                throw new MaxLengthError('Decode error - repeated field "addresses" had too many elements')
              }

              if (obj.addresses.length === 8) {
                throw new MaxLengthError('Decode error - repeated field "addresses" had too many elements')
              }

              obj.addresses.push(reader.string())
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

  export function encode (obj: Partial<Introduction>): Uint8Array {
    return encodeMessage(obj, Introduction.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Introduction>): Introduction {
    return decodeMessage(buf, Introduction.codec(), opts)
  }
}

export interface Vouch {
  peerId: string
}

export namespace Vouch {
  let _codec: Codec<Vouch>

  export const codec = (): Codec<Vouch> => {
    if (_codec == null) {
      _codec = message<Vouch>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.peerId != null && obj.peerId !== '')) {
          w.uint32(10)
          w.string(obj.peerId)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          peerId: ''
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.peerId = reader.string()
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

  export function encode (obj: Partial<Vouch>): Uint8Array {
    return encodeMessage(obj, Vouch.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Vouch>): Vouch {
    return decodeMessage(buf, Vouch.codec(), opts)
  }
}

export interface Vouched {
  grant: Grant
  validForMs: number
}

export namespace Vouched {
  let _codec: Codec<Vouched>

  export const codec = (): Codec<Vouched> => {
    if (_codec == null) {
      _codec = message<Vouched>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.grant != null && __GrantValues[obj.grant] !== 0) {
          w.uint32(8)
          Grant.codec().encode(obj.grant, w)
        }

        if ((obj.validForMs != null && obj.validForMs !== 0)) {
          w.uint32(16)
          w.uint32(obj.validForMs)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          grant: Grant.NONE,
          validForMs: 0
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.grant = Grant.codec().decode(reader)
              break
            }
            case 2: {
              obj.validForMs = reader.uint32()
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

  export function encode (obj: Partial<Vouched>): Uint8Array {
    return encodeMessage(obj, Vouched.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Vouched>): Vouched {
    return decodeMessage(buf, Vouched.codec(), opts)
  }
}

export interface Revoke {
  id: string
  peerIds: string[]
}

export namespace Revoke {
  let _codec: Codec<Revoke>

  export const codec = (): Codec<Revoke> => {
    if (_codec == null) {
      _codec = message<Revoke>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.id != null && obj.id !== '')) {
          w.uint32(10)
          w.string(obj.id)
        }

        if (obj.peerIds != null && obj.peerIds.length > 0) {
          for (const value of obj.peerIds) {
            w.uint32(18)
            w.string(value)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          id: '',
          peerIds: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.id = reader.string()
              break
            }
            case 2: {
              if (opts.limits?.peerIds != null && obj.peerIds.length === opts.limits.peerIds) {
                throw new MaxLengthError('Decode error - repeated field "peerIds" had too many elements')
              }

              if (obj.peerIds.length === 256) {
                throw new MaxLengthError('Decode error - repeated field "peerIds" had too many elements')
              }

              obj.peerIds.push(reader.string())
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

  export function encode (obj: Partial<Revoke>): Uint8Array {
    return encodeMessage(obj, Revoke.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Revoke>): Revoke {
    return decodeMessage(buf, Revoke.codec(), opts)
  }
}

export interface Revoked {}

export namespace Revoked {
  let _codec: Codec<Revoked>

  export const codec = (): Codec<Revoked> => {
    if (_codec == null) {
      _codec = message<Revoked>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {}

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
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

  export function encode (obj: Partial<Revoked>): Uint8Array {
    return encodeMessage(obj, Revoked.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Revoked>): Revoked {
    return decodeMessage(buf, Revoked.codec(), opts)
  }
}

export interface WhichSession {}

export namespace WhichSession {
  let _codec: Codec<WhichSession>

  export const codec = (): Codec<WhichSession> => {
    if (_codec == null) {
      _codec = message<WhichSession>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {}

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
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

  export function encode (obj: Partial<WhichSession>): Uint8Array {
    return encodeMessage(obj, WhichSession.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<WhichSession>): WhichSession {
    return decodeMessage(buf, WhichSession.codec(), opts)
  }
}

export interface CurrentSession {
  session: Uint8Array
}

export namespace CurrentSession {
  let _codec: Codec<CurrentSession>

  export const codec = (): Codec<CurrentSession> => {
    if (_codec == null) {
      _codec = message<CurrentSession>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.session != null && obj.session.byteLength > 0)) {
          w.uint32(10)
          w.bytes(obj.session)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          session: uint8ArrayAlloc(0)
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.session = reader.bytes()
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

  export function encode (obj: Partial<CurrentSession>): Uint8Array {
    return encodeMessage(obj, CurrentSession.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<CurrentSession>): CurrentSession {
    return decodeMessage(buf, CurrentSession.codec(), opts)
  }
}

export interface StoredGateways {
  closed: boolean
  trusted: Introduction[]
  others: Introduction[]
}

export namespace StoredGateways {
  let _codec: Codec<StoredGateways>

  export const codec = (): Codec<StoredGateways> => {
    if (_codec == null) {
      _codec = message<StoredGateways>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.closed != null && obj.closed !== false)) {
          w.uint32(8)
          w.bool(obj.closed)
        }

        if (obj.trusted != null && obj.trusted.length > 0) {
          for (const value of obj.trusted) {
            w.uint32(18)
            Introduction.codec().encode(value, w)
          }
        }

        if (obj.others != null && obj.others.length > 0) {
          for (const value of obj.others) {
            w.uint32(26)
            Introduction.codec().encode(value, w)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          closed: false,
          trusted: [],
          others: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.closed = reader.bool()
              break
            }
            case 2: {
              if (opts.limits?.trusted != null && obj.trusted.length === opts.limits.trusted) {
                throw new MaxLengthError('Decode error - repeated field "trusted" had too many elements')
              }

              if (obj.trusted.length === 16) {
                throw new MaxLengthError('Decode error - repeated field "trusted" had too many elements')
              }

              obj.trusted.push(Introduction.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.trusted$
              }))
              break
            }
            case 3: {
              if (opts.limits?.others != null && obj.others.length === opts.limits.others) {
                throw new MaxLengthError('Decode error - repeated field "others" had too many elements')
              }

              if (obj.others.length === 16) {
                throw new MaxLengthError('Decode error - repeated field "others" had too many elements')
              }

              obj.others.push(Introduction.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.others$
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

  export function encode (obj: Partial<StoredGateways>): Uint8Array {
    return encodeMessage(obj, StoredGateways.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<StoredGateways>): StoredGateways {
    return decodeMessage(buf, StoredGateways.codec(), opts)
  }
}
