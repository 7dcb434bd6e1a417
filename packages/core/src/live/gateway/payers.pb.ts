// Generated from payers.proto by scripts/generate-messages.mjs. Do not edit.
import { decodeMessage, encodeMessage, MaxLengthError, message } from 'protons-runtime'
import type { Codec, DecodeOptions } from 'protons-runtime'
import type { Uint8ArrayList } from 'uint8arraylist'

const noStreaming = undefined as never

export interface Payer {
  author: string
  user: string
  claimedAtMs: number
}

export namespace Payer {
  let _codec: Codec<Payer>

  export const codec = (): Codec<Payer> => {
    if (_codec == null) {
      _codec = message<Payer>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.author != null && obj.author !== '')) {
          w.uint32(10)
          w.string(obj.author)
        }

        if ((obj.user != null && obj.user !== '')) {
          w.uint32(18)
          w.string(obj.user)
        }

        if ((obj.claimedAtMs != null && obj.claimedAtMs !== 0)) {
          w.uint32(24)
          w.uint64Number(obj.claimedAtMs)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          author: '',
          user: '',
          claimedAtMs: 0
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.author = reader.string()
              break
            }
            case 2: {
              obj.user = reader.string()
              break
            }
            case 3: {
              obj.claimedAtMs = reader.uint64Number()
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

  export function encode (obj: Partial<Payer>): Uint8Array {
    return encodeMessage(obj, Payer.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Payer>): Payer {
    return decodeMessage(buf, Payer.codec(), opts)
  }
}

export interface Payers {
  key: string
  payers: Payer[]
  wantsAll: boolean
}

export namespace Payers {
  let _codec: Codec<Payers>

  export const codec = (): Codec<Payers> => {
    if (_codec == null) {
      _codec = message<Payers>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.key != null && obj.key !== '')) {
          w.uint32(10)
          w.string(obj.key)
        }

        if (obj.payers != null && obj.payers.length > 0) {
          for (const value of obj.payers) {
            w.uint32(18)
            Payer.codec().encode(value, w)
          }
        }

        if ((obj.wantsAll != null && obj.wantsAll !== false)) {
          w.uint32(24)
          w.bool(obj.wantsAll)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          key: '',
          payers: [],
          wantsAll: false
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
              if (opts.limits?.payers != null && obj.payers.length === opts.limits.payers) {
                throw new MaxLengthError('Decode error - repeated field "payers" had too many elements')
              }

              if (obj.payers.length === 100000) {
                throw new MaxLengthError('Decode error - repeated field "payers" had too many elements')
              }

              obj.payers.push(Payer.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.payers$
              }))
              break
            }
            case 3: {
              obj.wantsAll = reader.bool()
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

  export function encode (obj: Partial<Payers>): Uint8Array {
    return encodeMessage(obj, Payers.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Payers>): Payers {
    return decodeMessage(buf, Payers.codec(), opts)
  }
}
