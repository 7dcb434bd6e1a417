// Generated from cluster.proto by scripts/generate-messages.mjs. Do not edit.
/* eslint-disable require-yield */

import { decodeMessage, encodeMessage, MaxLengthError, message } from 'protons-runtime'
import { alloc as uint8ArrayAlloc } from 'uint8arrays/alloc'
import type { Codec, DecodeOptions } from 'protons-runtime'
import type { Uint8ArrayList } from 'uint8arraylist'

const noStreaming = undefined as never

export interface Credentials {
  proof: Uint8Array
  addresses: string[]
  incarnation: number
  version: number
}

export namespace Credentials {
  let _codec: Codec<Credentials>

  export const codec = (): Codec<Credentials> => {
    if (_codec == null) {
      _codec = message<Credentials>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.proof != null && obj.proof.byteLength > 0)) {
          w.uint32(10)
          w.bytes(obj.proof)
        }

        if (obj.addresses != null && obj.addresses.length > 0) {
          for (const value of obj.addresses) {
            w.uint32(18)
            w.string(value)
          }
        }

        if ((obj.incarnation != null && obj.incarnation !== 0)) {
          w.uint32(24)
          w.uint32(obj.incarnation)
        }

        if ((obj.version != null && obj.version !== 0)) {
          w.uint32(32)
          w.uint32(obj.version)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          proof: uint8ArrayAlloc(0),
          addresses: [],
          incarnation: 0,
          version: 0
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.proof = reader.bytes()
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
            case 3: {
              obj.incarnation = reader.uint32()
              break
            }
            case 4: {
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

  export function encode (obj: Partial<Credentials>): Uint8Array {
    return encodeMessage(obj, Credentials.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Credentials>): Credentials {
    return decodeMessage(buf, Credentials.codec(), opts)
  }
}

export interface Nothing {}

export namespace Nothing {
  let _codec: Codec<Nothing>

  export const codec = (): Codec<Nothing> => {
    if (_codec == null) {
      _codec = message<Nothing>((obj, w, opts = {}) => {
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

  export function encode (obj: Partial<Nothing>): Uint8Array {
    return encodeMessage(obj, Nothing.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Nothing>): Nothing {
    return decodeMessage(buf, Nothing.codec(), opts)
  }
}

export interface Copy {
  key: string
  idleMs?: number
  handoff: boolean
}

export namespace Copy {
  let _codec: Codec<Copy>

  export const codec = (): Codec<Copy> => {
    if (_codec == null) {
      _codec = message<Copy>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.key != null && obj.key !== '')) {
          w.uint32(10)
          w.string(obj.key)
        }

        if (obj.idleMs != null) {
          w.uint32(16)
          w.uint64Number(obj.idleMs)
        }

        if ((obj.handoff != null && obj.handoff !== false)) {
          w.uint32(24)
          w.bool(obj.handoff)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          key: '',
          handoff: false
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
              obj.idleMs = reader.uint64Number()
              break
            }
            case 3: {
              obj.handoff = reader.bool()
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

  export function encode (obj: Partial<Copy>): Uint8Array {
    return encodeMessage(obj, Copy.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Copy>): Copy {
    return decodeMessage(buf, Copy.codec(), opts)
  }
}

export interface Copied {
  bytes: number
}

export namespace Copied {
  let _codec: Codec<Copied>

  export const codec = (): Codec<Copied> => {
    if (_codec == null) {
      _codec = message<Copied>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.bytes != null && obj.bytes !== 0)) {
          w.uint32(8)
          w.uint64Number(obj.bytes)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          bytes: 0
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.bytes = reader.uint64Number()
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

  export function encode (obj: Partial<Copied>): Uint8Array {
    return encodeMessage(obj, Copied.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Copied>): Copied {
    return decodeMessage(buf, Copied.codec(), opts)
  }
}

export interface GatewayEntry {
  peerId: string
  addresses: string[]
}

export namespace GatewayEntry {
  let _codec: Codec<GatewayEntry>

  export const codec = (): Codec<GatewayEntry> => {
    if (_codec == null) {
      _codec = message<GatewayEntry>((obj, w, opts = {}) => {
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

  export function encode (obj: Partial<GatewayEntry>): Uint8Array {
    return encodeMessage(obj, GatewayEntry.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<GatewayEntry>): GatewayEntry {
    return decodeMessage(buf, GatewayEntry.codec(), opts)
  }
}

export interface Publish {
  present: string[]
  absent: string[]
  gateway?: GatewayEntry
}

export namespace Publish {
  let _codec: Codec<Publish>

  export const codec = (): Codec<Publish> => {
    if (_codec == null) {
      _codec = message<Publish>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.present != null && obj.present.length > 0) {
          for (const value of obj.present) {
            w.uint32(10)
            w.string(value)
          }
        }

        if (obj.absent != null && obj.absent.length > 0) {
          for (const value of obj.absent) {
            w.uint32(18)
            w.string(value)
          }
        }

        if (obj.gateway != null) {
          w.uint32(26)
          GatewayEntry.codec().encode(obj.gateway, w)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          present: [],
          absent: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              if (opts.limits?.present != null && obj.present.length === opts.limits.present) {
                throw new MaxLengthError('Decode error - repeated field "present" had too many elements')
              }

              if (obj.present.length === 256) {
                throw new MaxLengthError('Decode error - repeated field "present" had too many elements')
              }

              obj.present.push(reader.string())
              break
            }
            case 2: {
              if (opts.limits?.absent != null && obj.absent.length === opts.limits.absent) {
                throw new MaxLengthError('Decode error - repeated field "absent" had too many elements')
              }

              if (obj.absent.length === 256) {
                throw new MaxLengthError('Decode error - repeated field "absent" had too many elements')
              }

              obj.absent.push(reader.string())
              break
            }
            case 3: {
              obj.gateway = GatewayEntry.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.gateway
              })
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

  export function encode (obj: Partial<Publish>): Uint8Array {
    return encodeMessage(obj, Publish.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Publish>): Publish {
    return decodeMessage(buf, Publish.codec(), opts)
  }
}

export interface FindGateways {
  routingKey: string
}

export namespace FindGateways {
  let _codec: Codec<FindGateways>

  export const codec = (): Codec<FindGateways> => {
    if (_codec == null) {
      _codec = message<FindGateways>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.routingKey != null && obj.routingKey !== '')) {
          w.uint32(10)
          w.string(obj.routingKey)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          routingKey: ''
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.routingKey = reader.string()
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

  export function encode (obj: Partial<FindGateways>): Uint8Array {
    return encodeMessage(obj, FindGateways.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<FindGateways>): FindGateways {
    return decodeMessage(buf, FindGateways.codec(), opts)
  }
}

export interface GatewayList {
  gateways: GatewayEntry[]
}

export namespace GatewayList {
  let _codec: Codec<GatewayList>

  export const codec = (): Codec<GatewayList> => {
    if (_codec == null) {
      _codec = message<GatewayList>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.gateways != null && obj.gateways.length > 0) {
          for (const value of obj.gateways) {
            w.uint32(10)
            GatewayEntry.codec().encode(value, w)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          gateways: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              if (opts.limits?.gateways != null && obj.gateways.length === opts.limits.gateways) {
                throw new MaxLengthError('Decode error - repeated field "gateways" had too many elements')
              }

              if (obj.gateways.length === 32) {
                throw new MaxLengthError('Decode error - repeated field "gateways" had too many elements')
              }

              obj.gateways.push(GatewayEntry.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.gateways$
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

  export function encode (obj: Partial<GatewayList>): Uint8Array {
    return encodeMessage(obj, GatewayList.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<GatewayList>): GatewayList {
    return decodeMessage(buf, GatewayList.codec(), opts)
  }
}

export interface RecordBatch {
  records: Uint8Array[]
}

export namespace RecordBatch {
  let _codec: Codec<RecordBatch>

  export const codec = (): Codec<RecordBatch> => {
    if (_codec == null) {
      _codec = message<RecordBatch>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.records != null && obj.records.length > 0) {
          for (const value of obj.records) {
            w.uint32(10)
            w.bytes(value)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          records: []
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

              obj.records.push(reader.bytes())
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

  export function encode (obj: Partial<RecordBatch>): Uint8Array {
    return encodeMessage(obj, RecordBatch.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<RecordBatch>): RecordBatch {
    return decodeMessage(buf, RecordBatch.codec(), opts)
  }
}

export interface CompareRecords {
  buckets: number[]
  pull: boolean
}

export namespace CompareRecords {
  let _codec: Codec<CompareRecords>

  export const codec = (): Codec<CompareRecords> => {
    if (_codec == null) {
      _codec = message<CompareRecords>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.buckets != null && obj.buckets.length > 0) {
          for (const value of obj.buckets) {
            w.uint32(8)
            w.uint32(value)
          }
        }

        if ((obj.pull != null && obj.pull !== false)) {
          w.uint32(16)
          w.bool(obj.pull)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          buckets: [],
          pull: false
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              if (opts.limits?.buckets != null && obj.buckets.length === opts.limits.buckets) {
                throw new MaxLengthError('Decode error - repeated field "buckets" had too many elements')
              }

              if (obj.buckets.length === 200000) {
                throw new MaxLengthError('Decode error - repeated field "buckets" had too many elements')
              }

              obj.buckets.push(reader.uint32())
              break
            }
            case 2: {
              obj.pull = reader.bool()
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

  export function encode (obj: Partial<CompareRecords>): Uint8Array {
    return encodeMessage(obj, CompareRecords.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<CompareRecords>): CompareRecords {
    return decodeMessage(buf, CompareRecords.codec(), opts)
  }
}

export interface RecordDigests {
  digests: Uint8Array
}

export namespace RecordDigests {
  let _codec: Codec<RecordDigests>

  export const codec = (): Codec<RecordDigests> => {
    if (_codec == null) {
      _codec = message<RecordDigests>((obj, w, opts = {}) => {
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

  export function encode (obj: Partial<RecordDigests>): Uint8Array {
    return encodeMessage(obj, RecordDigests.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<RecordDigests>): RecordDigests {
    return decodeMessage(buf, RecordDigests.codec(), opts)
  }
}

export interface Erasure {
  key: string
  stamp: number
  lifted: boolean
}

export namespace Erasure {
  let _codec: Codec<Erasure>

  export const codec = (): Codec<Erasure> => {
    if (_codec == null) {
      _codec = message<Erasure>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.key != null && obj.key !== '')) {
          w.uint32(10)
          w.string(obj.key)
        }

        if ((obj.stamp != null && obj.stamp !== 0)) {
          w.uint32(16)
          w.uint64Number(obj.stamp)
        }

        if ((obj.lifted != null && obj.lifted !== false)) {
          w.uint32(24)
          w.bool(obj.lifted)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          key: '',
          stamp: 0,
          lifted: false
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
              obj.stamp = reader.uint64Number()
              break
            }
            case 3: {
              obj.lifted = reader.bool()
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

  export function encode (obj: Partial<Erasure>): Uint8Array {
    return encodeMessage(obj, Erasure.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Erasure>): Erasure {
    return decodeMessage(buf, Erasure.codec(), opts)
  }
}
