// Generated from presence.proto by scripts/generate-messages.mjs. Do not edit.
import { decodeMessage, encodeMessage, MaxLengthError, message } from 'protons-runtime'
import type { Codec, DecodeOptions } from 'protons-runtime'
import type { Uint8ArrayList } from 'uint8arraylist'

const noStreaming = undefined as never

export interface PresenceBatch {
  key: string
  session: number
  listen: boolean
  resend: boolean
  messages: Uint8Array[]
  gone: string[]
}

export namespace PresenceBatch {
  let _codec: Codec<PresenceBatch>

  export const codec = (): Codec<PresenceBatch> => {
    if (_codec == null) {
      _codec = message<PresenceBatch>((obj, w, opts = {}) => {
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

        if ((obj.listen != null && obj.listen !== false)) {
          w.uint32(24)
          w.bool(obj.listen)
        }

        if ((obj.resend != null && obj.resend !== false)) {
          w.uint32(32)
          w.bool(obj.resend)
        }

        if (obj.messages != null && obj.messages.length > 0) {
          for (const value of obj.messages) {
            w.uint32(42)
            w.bytes(value)
          }
        }

        if (obj.gone != null && obj.gone.length > 0) {
          for (const value of obj.gone) {
            w.uint32(50)
            w.string(value)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          key: '',
          session: 0,
          listen: false,
          resend: false,
          messages: [],
          gone: []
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
              obj.listen = reader.bool()
              break
            }
            case 4: {
              obj.resend = reader.bool()
              break
            }
            case 5: {
              if (opts.limits?.messages != null && obj.messages.length === opts.limits.messages) {
                throw new MaxLengthError('Decode error - repeated field "messages" had too many elements')
              }

              if (obj.messages.length === 1024) {
                throw new MaxLengthError('Decode error - repeated field "messages" had too many elements')
              }

              obj.messages.push(reader.bytes())
              break
            }
            case 6: {
              if (opts.limits?.gone != null && obj.gone.length === opts.limits.gone) {
                throw new MaxLengthError('Decode error - repeated field "gone" had too many elements')
              }

              if (obj.gone.length === 1024) {
                throw new MaxLengthError('Decode error - repeated field "gone" had too many elements')
              }

              obj.gone.push(reader.string())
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

  export function encode (obj: Partial<PresenceBatch>): Uint8Array {
    return encodeMessage(obj, PresenceBatch.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<PresenceBatch>): PresenceBatch {
    return decodeMessage(buf, PresenceBatch.codec(), opts)
  }
}
