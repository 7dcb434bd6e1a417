// Generated from nat.proto by scripts/generate-messages.mjs. Do not edit.
import { decodeMessage, encodeMessage, MaxLengthError, message } from 'protons-runtime'
import type { Codec, DecodeOptions } from 'protons-runtime'
import type { Uint8ArrayList } from 'uint8arraylist'

const noStreaming = undefined as never

export interface PeerInfo {
  addresses: string[]
  noRelay: boolean
  noWebrtc: boolean
}

export namespace PeerInfo {
  let _codec: Codec<PeerInfo>

  export const codec = (): Codec<PeerInfo> => {
    if (_codec == null) {
      _codec = message<PeerInfo>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.addresses != null && obj.addresses.length > 0) {
          for (const value of obj.addresses) {
            w.uint32(10)
            w.string(value)
          }
        }

        if ((obj.noRelay != null && obj.noRelay !== false)) {
          w.uint32(16)
          w.bool(obj.noRelay)
        }

        if ((obj.noWebrtc != null && obj.noWebrtc !== false)) {
          w.uint32(24)
          w.bool(obj.noWebrtc)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          addresses: [],
          noRelay: false,
          noWebrtc: false
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              if (opts.limits?.addresses != null && obj.addresses.length === opts.limits.addresses) {
                throw new MaxLengthError('Decode error - repeated field "addresses" had too many elements')
              }

              if (obj.addresses.length === 32) {
                throw new MaxLengthError('Decode error - repeated field "addresses" had too many elements')
              }

              obj.addresses.push(reader.string())
              break
            }
            case 2: {
              obj.noRelay = reader.bool()
              break
            }
            case 3: {
              obj.noWebrtc = reader.bool()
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

  export function encode (obj: Partial<PeerInfo>): Uint8Array {
    return encodeMessage(obj, PeerInfo.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<PeerInfo>): PeerInfo {
    return decodeMessage(buf, PeerInfo.codec(), opts)
  }
}

export interface RegisterReply {
  ip: string
  stunPorts: number[]
}

export namespace RegisterReply {
  let _codec: Codec<RegisterReply>

  export const codec = (): Codec<RegisterReply> => {
    if (_codec == null) {
      _codec = message<RegisterReply>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.ip != null && obj.ip !== '')) {
          w.uint32(10)
          w.string(obj.ip)
        }

        if (obj.stunPorts != null && obj.stunPorts.length > 0) {
          for (const value of obj.stunPorts) {
            w.uint32(16)
            w.uint32(value)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          ip: '',
          stunPorts: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.ip = reader.string()
              break
            }
            case 2: {
              if (opts.limits?.stunPorts != null && obj.stunPorts.length === opts.limits.stunPorts) {
                throw new MaxLengthError('Decode error - repeated field "stunPorts" had too many elements')
              }

              if (obj.stunPorts.length === 2) {
                throw new MaxLengthError('Decode error - repeated field "stunPorts" had too many elements')
              }

              obj.stunPorts.push(reader.uint32())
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

  export function encode (obj: Partial<RegisterReply>): Uint8Array {
    return encodeMessage(obj, RegisterReply.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<RegisterReply>): RegisterReply {
    return decodeMessage(buf, RegisterReply.codec(), opts)
  }
}

export interface DialBack {
  listener: string
}

export namespace DialBack {
  let _codec: Codec<DialBack>

  export const codec = (): Codec<DialBack> => {
    if (_codec == null) {
      _codec = message<DialBack>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.listener != null && obj.listener !== '')) {
          w.uint32(10)
          w.string(obj.listener)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          listener: ''
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.listener = reader.string()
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

  export function encode (obj: Partial<DialBack>): Uint8Array {
    return encodeMessage(obj, DialBack.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<DialBack>): DialBack {
    return decodeMessage(buf, DialBack.codec(), opts)
  }
}

export interface DialledBack {
  reached: boolean
}

export namespace DialledBack {
  let _codec: Codec<DialledBack>

  export const codec = (): Codec<DialledBack> => {
    if (_codec == null) {
      _codec = message<DialledBack>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.reached != null && obj.reached !== false)) {
          w.uint32(8)
          w.bool(obj.reached)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          reached: false
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.reached = reader.bool()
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

  export function encode (obj: Partial<DialledBack>): Uint8Array {
    return encodeMessage(obj, DialledBack.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<DialledBack>): DialledBack {
    return decodeMessage(buf, DialledBack.codec(), opts)
  }
}

export interface Seek {
  peer: string
  from: string
}

export namespace Seek {
  let _codec: Codec<Seek>

  export const codec = (): Codec<Seek> => {
    if (_codec == null) {
      _codec = message<Seek>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.peer != null && obj.peer !== '')) {
          w.uint32(10)
          w.string(obj.peer)
        }

        if ((obj.from != null && obj.from !== '')) {
          w.uint32(26)
          w.string(obj.from)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          peer: '',
          from: ''
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.peer = reader.string()
              break
            }
            case 3: {
              obj.from = reader.string()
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

  export function encode (obj: Partial<Seek>): Uint8Array {
    return encodeMessage(obj, Seek.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Seek>): Seek {
    return decodeMessage(buf, Seek.codec(), opts)
  }
}

export interface Opened {
  refusal: string
}

export namespace Opened {
  let _codec: Codec<Opened>

  export const codec = (): Codec<Opened> => {
    if (_codec == null) {
      _codec = message<Opened>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.refusal != null && obj.refusal !== '')) {
          w.uint32(10)
          w.string(obj.refusal)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          refusal: ''
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.refusal = reader.string()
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

  export function encode (obj: Partial<Opened>): Uint8Array {
    return encodeMessage(obj, Opened.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Opened>): Opened {
    return decodeMessage(buf, Opened.codec(), opts)
  }
}

export interface SignallingMessage {
  type?: number
  data: string
}

export namespace SignallingMessage {
  let _codec: Codec<SignallingMessage>

  export const codec = (): Codec<SignallingMessage> => {
    if (_codec == null) {
      _codec = message<SignallingMessage>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.type != null) {
          w.uint32(8)
          w.uint32(obj.type)
        }

        if ((obj.data != null && obj.data !== '')) {
          w.uint32(18)
          w.string(obj.data)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          data: ''
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.type = reader.uint32()
              break
            }
            case 2: {
              obj.data = reader.string()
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

  export function encode (obj: Partial<SignallingMessage>): Uint8Array {
    return encodeMessage(obj, SignallingMessage.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<SignallingMessage>): SignallingMessage {
    return decodeMessage(buf, SignallingMessage.codec(), opts)
  }
}
