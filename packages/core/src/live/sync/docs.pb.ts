// Generated from docs.proto by scripts/generate-messages.mjs. Do not edit.
/* eslint-disable require-yield */

import { decodeMessage, encodeMessage, MaxLengthError, message } from 'protons-runtime'
import { alloc as uint8ArrayAlloc } from 'uint8arrays/alloc'
import type { Codec, DecodeOptions } from 'protons-runtime'
import type { Uint8ArrayList } from 'uint8arraylist'

const noStreaming = undefined as never

export interface Subscribe {
  key: string
  session: number
  renew: boolean
  descriptor: Uint8Array
  follow: boolean
  scope: number
  hops: number
  priority: number
  idleMs: number
  encodedBytes: number
  direct: boolean
  since: number
  last: number
}

export namespace Subscribe {
  let _codec: Codec<Subscribe>

  export const codec = (): Codec<Subscribe> => {
    if (_codec == null) {
      _codec = message<Subscribe>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.key != null && obj.key !== '')) {
          w.uint32(10)
          w.string(obj.key)
        }

        if ((obj.session != null && obj.session !== 0)) {
          w.uint32(16)
          w.uint32(obj.session)
        }

        if ((obj.renew != null && obj.renew !== false)) {
          w.uint32(24)
          w.bool(obj.renew)
        }

        if ((obj.descriptor != null && obj.descriptor.byteLength > 0)) {
          w.uint32(34)
          w.bytes(obj.descriptor)
        }

        if ((obj.follow != null && obj.follow !== false)) {
          w.uint32(40)
          w.bool(obj.follow)
        }

        if ((obj.scope != null && obj.scope !== 0)) {
          w.uint32(48)
          w.uint32(obj.scope)
        }

        if ((obj.hops != null && obj.hops !== 0)) {
          w.uint32(56)
          w.uint32(obj.hops)
        }

        if ((obj.priority != null && obj.priority !== 0)) {
          w.uint32(64)
          w.uint32(obj.priority)
        }

        if ((obj.idleMs != null && obj.idleMs !== 0)) {
          w.uint32(72)
          w.uint64Number(obj.idleMs)
        }

        if ((obj.encodedBytes != null && obj.encodedBytes !== 0)) {
          w.uint32(80)
          w.uint32(obj.encodedBytes)
        }

        if ((obj.direct != null && obj.direct !== false)) {
          w.uint32(88)
          w.bool(obj.direct)
        }

        if ((obj.since != null && obj.since !== 0)) {
          w.uint32(96)
          w.uint64Number(obj.since)
        }

        if ((obj.last != null && obj.last !== 0)) {
          w.uint32(104)
          w.uint32(obj.last)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          key: '',
          session: 0,
          renew: false,
          descriptor: uint8ArrayAlloc(0),
          follow: false,
          scope: 0,
          hops: 0,
          priority: 0,
          idleMs: 0,
          encodedBytes: 0,
          direct: false,
          since: 0,
          last: 0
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
              obj.session = reader.uint32()
              break
            }
            case 3: {
              obj.renew = reader.bool()
              break
            }
            case 4: {
              obj.descriptor = reader.bytes()
              break
            }
            case 5: {
              obj.follow = reader.bool()
              break
            }
            case 6: {
              obj.scope = reader.uint32()
              break
            }
            case 7: {
              obj.hops = reader.uint32()
              break
            }
            case 8: {
              obj.priority = reader.uint32()
              break
            }
            case 9: {
              obj.idleMs = reader.uint64Number()
              break
            }
            case 10: {
              obj.encodedBytes = reader.uint32()
              break
            }
            case 11: {
              obj.direct = reader.bool()
              break
            }
            case 12: {
              obj.since = reader.uint64Number()
              break
            }
            case 13: {
              obj.last = reader.uint32()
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

  export function encode (obj: Partial<Subscribe>): Uint8Array {
    return encodeMessage(obj, Subscribe.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Subscribe>): Subscribe {
    return decodeMessage(buf, Subscribe.codec(), opts)
  }
}

export interface Subscribed {
  descriptor: Uint8Array
  high: number
  low: number
  fieldDigest: number
  size: number
  nowMs: number
  readOnly: boolean
  busy: boolean
  peers: string[]
  cutOff: boolean
  since: number
  cut: number
  cached: boolean
  lost: boolean
}

export namespace Subscribed {
  let _codec: Codec<Subscribed>

  export const codec = (): Codec<Subscribed> => {
    if (_codec == null) {
      _codec = message<Subscribed>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.descriptor != null && obj.descriptor.byteLength > 0)) {
          w.uint32(10)
          w.bytes(obj.descriptor)
        }

        if ((obj.high != null && obj.high !== 0)) {
          w.uint32(21)
          w.sfixed32(obj.high)
        }

        if ((obj.low != null && obj.low !== 0)) {
          w.uint32(29)
          w.sfixed32(obj.low)
        }

        if ((obj.fieldDigest != null && obj.fieldDigest !== 0)) {
          w.uint32(37)
          w.sfixed32(obj.fieldDigest)
        }

        if ((obj.size != null && obj.size !== 0)) {
          w.uint32(40)
          w.uint32(obj.size)
        }

        if ((obj.nowMs != null && obj.nowMs !== 0)) {
          w.uint32(48)
          w.uint64Number(obj.nowMs)
        }

        if ((obj.readOnly != null && obj.readOnly !== false)) {
          w.uint32(56)
          w.bool(obj.readOnly)
        }

        if ((obj.busy != null && obj.busy !== false)) {
          w.uint32(64)
          w.bool(obj.busy)
        }

        if (obj.peers != null && obj.peers.length > 0) {
          for (const value of obj.peers) {
            w.uint32(74)
            w.string(value)
          }
        }

        if ((obj.cutOff != null && obj.cutOff !== false)) {
          w.uint32(80)
          w.bool(obj.cutOff)
        }

        if ((obj.since != null && obj.since !== 0)) {
          w.uint32(88)
          w.uint64Number(obj.since)
        }

        if ((obj.cut != null && obj.cut !== 0)) {
          w.uint32(96)
          w.uint64Number(obj.cut)
        }

        if ((obj.cached != null && obj.cached !== false)) {
          w.uint32(104)
          w.bool(obj.cached)
        }

        if ((obj.lost != null && obj.lost !== false)) {
          w.uint32(112)
          w.bool(obj.lost)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          descriptor: uint8ArrayAlloc(0),
          high: 0,
          low: 0,
          fieldDigest: 0,
          size: 0,
          nowMs: 0,
          readOnly: false,
          busy: false,
          peers: [],
          cutOff: false,
          since: 0,
          cut: 0,
          cached: false,
          lost: false
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.descriptor = reader.bytes()
              break
            }
            case 2: {
              obj.high = reader.sfixed32()
              break
            }
            case 3: {
              obj.low = reader.sfixed32()
              break
            }
            case 4: {
              obj.fieldDigest = reader.sfixed32()
              break
            }
            case 5: {
              obj.size = reader.uint32()
              break
            }
            case 6: {
              obj.nowMs = reader.uint64Number()
              break
            }
            case 7: {
              obj.readOnly = reader.bool()
              break
            }
            case 8: {
              obj.busy = reader.bool()
              break
            }
            case 9: {
              if (opts.limits?.peers != null && obj.peers.length === opts.limits.peers) {
                throw new MaxLengthError('Decode error - repeated field "peers" had too many elements')
              }

              if (obj.peers.length === 8) {
                throw new MaxLengthError('Decode error - repeated field "peers" had too many elements')
              }

              obj.peers.push(reader.string())
              break
            }
            case 10: {
              obj.cutOff = reader.bool()
              break
            }
            case 11: {
              obj.since = reader.uint64Number()
              break
            }
            case 12: {
              obj.cut = reader.uint64Number()
              break
            }
            case 13: {
              obj.cached = reader.bool()
              break
            }
            case 14: {
              obj.lost = reader.bool()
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

  export function encode (obj: Partial<Subscribed>): Uint8Array {
    return encodeMessage(obj, Subscribed.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Subscribed>): Subscribed {
    return decodeMessage(buf, Subscribed.codec(), opts)
  }
}

export interface Compare {
  key: string
  session: number
  buckets: Uint8Array
  compareFields: boolean
  since: number
  until: number
}

export namespace Compare {
  let _codec: Codec<Compare>

  export const codec = (): Codec<Compare> => {
    if (_codec == null) {
      _codec = message<Compare>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.key != null && obj.key !== '')) {
          w.uint32(10)
          w.string(obj.key)
        }

        if ((obj.session != null && obj.session !== 0)) {
          w.uint32(16)
          w.uint32(obj.session)
        }

        if ((obj.buckets != null && obj.buckets.byteLength > 0)) {
          w.uint32(26)
          w.bytes(obj.buckets)
        }

        if ((obj.compareFields != null && obj.compareFields !== false)) {
          w.uint32(32)
          w.bool(obj.compareFields)
        }

        if ((obj.since != null && obj.since !== 0)) {
          w.uint32(40)
          w.uint64Number(obj.since)
        }

        if ((obj.until != null && obj.until !== 0)) {
          w.uint32(48)
          w.uint64Number(obj.until)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          key: '',
          session: 0,
          buckets: uint8ArrayAlloc(0),
          compareFields: false,
          since: 0,
          until: 0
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
              obj.session = reader.uint32()
              break
            }
            case 3: {
              obj.buckets = reader.bytes()
              break
            }
            case 4: {
              obj.compareFields = reader.bool()
              break
            }
            case 5: {
              obj.since = reader.uint64Number()
              break
            }
            case 6: {
              obj.until = reader.uint64Number()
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

  export function encode (obj: Partial<Compare>): Uint8Array {
    return encodeMessage(obj, Compare.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Compare>): Compare {
    return decodeMessage(buf, Compare.codec(), opts)
  }
}

export interface Compared {
  digests: Uint8Array
}

export namespace Compared {
  let _codec: Codec<Compared>

  export const codec = (): Codec<Compared> => {
    if (_codec == null) {
      _codec = message<Compared>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.digests != null && obj.digests.byteLength > 0)) {
          w.uint32(10)
          w.bytes(obj.digests)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          digests: uint8ArrayAlloc(0)
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.digests = reader.bytes()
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

  export function encode (obj: Partial<Compared>): Uint8Array {
    return encodeMessage(obj, Compared.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Compared>): Compared {
    return decodeMessage(buf, Compared.codec(), opts)
  }
}

export interface Pull {
  key: string
  session: number
  buckets: Uint8Array
  page: number
  since: number
  until: number
}

export namespace Pull {
  let _codec: Codec<Pull>

  export const codec = (): Codec<Pull> => {
    if (_codec == null) {
      _codec = message<Pull>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.key != null && obj.key !== '')) {
          w.uint32(10)
          w.string(obj.key)
        }

        if ((obj.session != null && obj.session !== 0)) {
          w.uint32(16)
          w.uint32(obj.session)
        }

        if ((obj.buckets != null && obj.buckets.byteLength > 0)) {
          w.uint32(26)
          w.bytes(obj.buckets)
        }

        if ((obj.page != null && obj.page !== 0)) {
          w.uint32(32)
          w.uint32(obj.page)
        }

        if ((obj.since != null && obj.since !== 0)) {
          w.uint32(40)
          w.uint64Number(obj.since)
        }

        if ((obj.until != null && obj.until !== 0)) {
          w.uint32(48)
          w.uint64Number(obj.until)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          key: '',
          session: 0,
          buckets: uint8ArrayAlloc(0),
          page: 0,
          since: 0,
          until: 0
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
              obj.session = reader.uint32()
              break
            }
            case 3: {
              obj.buckets = reader.bytes()
              break
            }
            case 4: {
              obj.page = reader.uint32()
              break
            }
            case 5: {
              obj.since = reader.uint64Number()
              break
            }
            case 6: {
              obj.until = reader.uint64Number()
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

  export function encode (obj: Partial<Pull>): Uint8Array {
    return encodeMessage(obj, Pull.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Pull>): Pull {
    return decodeMessage(buf, Pull.codec(), opts)
  }
}

export interface Pulled {
  updates: Uint8Array
  more: boolean
}

export namespace Pulled {
  let _codec: Codec<Pulled>

  export const codec = (): Codec<Pulled> => {
    if (_codec == null) {
      _codec = message<Pulled>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.updates != null && obj.updates.byteLength > 0)) {
          w.uint32(10)
          w.bytes(obj.updates)
        }

        if ((obj.more != null && obj.more !== false)) {
          w.uint32(16)
          w.bool(obj.more)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          updates: uint8ArrayAlloc(0),
          more: false
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.updates = reader.bytes()
              break
            }
            case 2: {
              obj.more = reader.bool()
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

  export function encode (obj: Partial<Pulled>): Uint8Array {
    return encodeMessage(obj, Pulled.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Pulled>): Pulled {
    return decodeMessage(buf, Pulled.codec(), opts)
  }
}

export interface Push {
  key: string
  updates: Uint8Array
  own: boolean
  pin: boolean
  expiresInMs: number
}

export namespace Push {
  let _codec: Codec<Push>

  export const codec = (): Codec<Push> => {
    if (_codec == null) {
      _codec = message<Push>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.key != null && obj.key !== '')) {
          w.uint32(10)
          w.string(obj.key)
        }

        if ((obj.updates != null && obj.updates.byteLength > 0)) {
          w.uint32(18)
          w.bytes(obj.updates)
        }

        if ((obj.own != null && obj.own !== false)) {
          w.uint32(24)
          w.bool(obj.own)
        }

        if ((obj.pin != null && obj.pin !== false)) {
          w.uint32(32)
          w.bool(obj.pin)
        }

        if ((obj.expiresInMs != null && obj.expiresInMs !== 0)) {
          w.uint32(40)
          w.uint64Number(obj.expiresInMs)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          key: '',
          updates: uint8ArrayAlloc(0),
          own: false,
          pin: false,
          expiresInMs: 0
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
              obj.updates = reader.bytes()
              break
            }
            case 3: {
              obj.own = reader.bool()
              break
            }
            case 4: {
              obj.pin = reader.bool()
              break
            }
            case 5: {
              obj.expiresInMs = reader.uint64Number()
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

  export function encode (obj: Partial<Push>): Uint8Array {
    return encodeMessage(obj, Push.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Push>): Push {
    return decodeMessage(buf, Push.codec(), opts)
  }
}

export interface Pushed {
  horizon: number
  refused: number[]
  refusalCode: string
  refusalMessage: string
}

export namespace Pushed {
  let _codec: Codec<Pushed>

  export const codec = (): Codec<Pushed> => {
    if (_codec == null) {
      _codec = message<Pushed>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.horizon != null && obj.horizon !== 0)) {
          w.uint32(8)
          w.uint64Number(obj.horizon)
        }

        if (obj.refused != null && obj.refused.length > 0) {
          for (const value of obj.refused) {
            w.uint32(16)
            w.uint32(value)
          }
        }

        if ((obj.refusalCode != null && obj.refusalCode !== '')) {
          w.uint32(26)
          w.string(obj.refusalCode)
        }

        if ((obj.refusalMessage != null && obj.refusalMessage !== '')) {
          w.uint32(34)
          w.string(obj.refusalMessage)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          horizon: 0,
          refused: [],
          refusalCode: '',
          refusalMessage: ''
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.horizon = reader.uint64Number()
              break
            }
            case 2: {
              if (opts.limits?.refused != null && obj.refused.length === opts.limits.refused) {
                throw new MaxLengthError('Decode error - repeated field "refused" had too many elements')
              }

              if (obj.refused.length === 8192) {
                throw new MaxLengthError('Decode error - repeated field "refused" had too many elements')
              }

              obj.refused.push(reader.uint32())
              break
            }
            case 3: {
              obj.refusalCode = reader.string()
              break
            }
            case 4: {
              obj.refusalMessage = reader.string()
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

  export function encode (obj: Partial<Pushed>): Uint8Array {
    return encodeMessage(obj, Pushed.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Pushed>): Pushed {
    return decodeMessage(buf, Pushed.codec(), opts)
  }
}

export interface SessionOf {
  key: string
  session: number
  pin: boolean
  expiresInMs: number
}

export namespace SessionOf {
  let _codec: Codec<SessionOf>

  export const codec = (): Codec<SessionOf> => {
    if (_codec == null) {
      _codec = message<SessionOf>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.key != null && obj.key !== '')) {
          w.uint32(10)
          w.string(obj.key)
        }

        if ((obj.session != null && obj.session !== 0)) {
          w.uint32(16)
          w.uint32(obj.session)
        }

        if ((obj.pin != null && obj.pin !== false)) {
          w.uint32(24)
          w.bool(obj.pin)
        }

        if ((obj.expiresInMs != null && obj.expiresInMs !== 0)) {
          w.uint32(32)
          w.uint64Number(obj.expiresInMs)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          key: '',
          session: 0,
          pin: false,
          expiresInMs: 0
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
              obj.session = reader.uint32()
              break
            }
            case 3: {
              obj.pin = reader.bool()
              break
            }
            case 4: {
              obj.expiresInMs = reader.uint64Number()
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

  export function encode (obj: Partial<SessionOf>): Uint8Array {
    return encodeMessage(obj, SessionOf.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<SessionOf>): SessionOf {
    return decodeMessage(buf, SessionOf.codec(), opts)
  }
}

export interface Meet {
  tags: Uint8Array
}

export namespace Meet {
  let _codec: Codec<Meet>

  export const codec = (): Codec<Meet> => {
    if (_codec == null) {
      _codec = message<Meet>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.tags != null && obj.tags.byteLength > 0)) {
          w.uint32(10)
          w.bytes(obj.tags)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          tags: uint8ArrayAlloc(0)
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.tags = reader.bytes()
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

  export function encode (obj: Partial<Meet>): Uint8Array {
    return encodeMessage(obj, Meet.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Meet>): Meet {
    return decodeMessage(buf, Meet.codec(), opts)
  }
}

export interface Finished {}

export namespace Finished {
  let _codec: Codec<Finished>

  export const codec = (): Codec<Finished> => {
    if (_codec == null) {
      _codec = message<Finished>((obj, w, opts = {}) => {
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

  export function encode (obj: Partial<Finished>): Uint8Array {
    return encodeMessage(obj, Finished.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Finished>): Finished {
    return decodeMessage(buf, Finished.codec(), opts)
  }
}
