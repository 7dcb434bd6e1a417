// Generated from pins.proto by scripts/generate-messages.mjs. Do not edit.
import { decodeMessage, encodeMessage, MaxLengthError, message } from 'protons-runtime'
import type { Codec, DecodeOptions } from 'protons-runtime'
import type { Uint8ArrayList } from 'uint8arraylist'

const noStreaming = undefined as never

export interface PinRequest {
  root: string
  expiresInMs: number
  explicit: boolean
  draft: string
  after: string
}

export namespace PinRequest {
  let _codec: Codec<PinRequest>

  export const codec = (): Codec<PinRequest> => {
    if (_codec == null) {
      _codec = message<PinRequest>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.root != null && obj.root !== '')) {
          w.uint32(18)
          w.string(obj.root)
        }

        if ((obj.expiresInMs != null && obj.expiresInMs !== 0)) {
          w.uint32(40)
          w.uint64Number(obj.expiresInMs)
        }

        if ((obj.explicit != null && obj.explicit !== false)) {
          w.uint32(24)
          w.bool(obj.explicit)
        }

        if ((obj.draft != null && obj.draft !== '')) {
          w.uint32(34)
          w.string(obj.draft)
        }

        if ((obj.after != null && obj.after !== '')) {
          w.uint32(58)
          w.string(obj.after)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          root: '',
          expiresInMs: 0,
          explicit: false,
          draft: '',
          after: ''
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 2: {
              obj.root = reader.string()
              break
            }
            case 5: {
              obj.expiresInMs = reader.uint64Number()
              break
            }
            case 3: {
              obj.explicit = reader.bool()
              break
            }
            case 4: {
              obj.draft = reader.string()
              break
            }
            case 7: {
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

  export function encode (obj: Partial<PinRequest>): Uint8Array {
    return encodeMessage(obj, PinRequest.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<PinRequest>): PinRequest {
    return decodeMessage(buf, PinRequest.codec(), opts)
  }
}

export interface ListedPin {
  key: string
  bytes: number
  expires: number
}

export namespace ListedPin {
  let _codec: Codec<ListedPin>

  export const codec = (): Codec<ListedPin> => {
    if (_codec == null) {
      _codec = message<ListedPin>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.key != null && obj.key !== '')) {
          w.uint32(10)
          w.string(obj.key)
        }

        if ((obj.bytes != null && obj.bytes !== 0)) {
          w.uint32(16)
          w.uint64Number(obj.bytes)
        }

        if ((obj.expires != null && obj.expires !== 0)) {
          w.uint32(24)
          w.uint64Number(obj.expires)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          key: '',
          bytes: 0,
          expires: 0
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
              obj.bytes = reader.uint64Number()
              break
            }
            case 3: {
              obj.expires = reader.uint64Number()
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

  export function encode (obj: Partial<ListedPin>): Uint8Array {
    return encodeMessage(obj, ListedPin.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<ListedPin>): ListedPin {
    return decodeMessage(buf, ListedPin.codec(), opts)
  }
}

export interface PinReply {
  missing: string[]
  wasPinned: boolean
  usedBytes: number
  quota: number
  pins: ListedPin[]
  after: string
}

export namespace PinReply {
  let _codec: Codec<PinReply>

  export const codec = (): Codec<PinReply> => {
    if (_codec == null) {
      _codec = message<PinReply>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if (obj.missing != null && obj.missing.length > 0) {
          for (const value of obj.missing) {
            w.uint32(10)
            w.string(value)
          }
        }

        if ((obj.wasPinned != null && obj.wasPinned !== false)) {
          w.uint32(48)
          w.bool(obj.wasPinned)
        }

        if ((obj.usedBytes != null && obj.usedBytes !== 0)) {
          w.uint32(16)
          w.uint64Number(obj.usedBytes)
        }

        if ((obj.quota != null && obj.quota !== 0)) {
          w.uint32(24)
          w.uint64Number(obj.quota)
        }

        if (obj.pins != null && obj.pins.length > 0) {
          for (const value of obj.pins) {
            w.uint32(34)
            ListedPin.codec().encode(value, w)
          }
        }

        if ((obj.after != null && obj.after !== '')) {
          w.uint32(42)
          w.string(obj.after)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          missing: [],
          wasPinned: false,
          usedBytes: 0,
          quota: 0,
          pins: [],
          after: ''
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              if (opts.limits?.missing != null && obj.missing.length === opts.limits.missing) {
                throw new MaxLengthError('Decode error - repeated field "missing" had too many elements')
              }

              if (obj.missing.length === 16384) {
                throw new MaxLengthError('Decode error - repeated field "missing" had too many elements')
              }

              obj.missing.push(reader.string())
              break
            }
            case 6: {
              obj.wasPinned = reader.bool()
              break
            }
            case 2: {
              obj.usedBytes = reader.uint64Number()
              break
            }
            case 3: {
              obj.quota = reader.uint64Number()
              break
            }
            case 4: {
              if (opts.limits?.pins != null && obj.pins.length === opts.limits.pins) {
                throw new MaxLengthError('Decode error - repeated field "pins" had too many elements')
              }

              if (obj.pins.length === 2048) {
                throw new MaxLengthError('Decode error - repeated field "pins" had too many elements')
              }

              obj.pins.push(ListedPin.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.pins$
              }))
              break
            }
            case 5: {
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

  export function encode (obj: Partial<PinReply>): Uint8Array {
    return encodeMessage(obj, PinReply.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<PinReply>): PinReply {
    return decodeMessage(buf, PinReply.codec(), opts)
  }
}
