// Generated from blobs.proto by scripts/generate-messages.mjs. Do not edit.
/* eslint-disable require-yield */

import { decodeMessage, encodeMessage, enumeration, MaxLengthError, message } from 'protons-runtime'
import { alloc as uint8ArrayAlloc } from 'uint8arrays/alloc'
import type { Codec, DecodeOptions } from 'protons-runtime'
import type { Uint8ArrayList } from 'uint8arraylist'

const noStreaming = undefined as never

export enum Scope {
  NETWORK = 'NETWORK',
  LEAVES = 'LEAVES',
  LOCAL = 'LOCAL'
}

enum __ScopeValues {
  NETWORK = 0,
  LEAVES = 1,
  LOCAL = 2
}

export namespace Scope {
  export const codec = (): Codec<Scope> => {
    return enumeration<Scope>(__ScopeValues)
  }
}

export interface Fetch {
  key: string
  chunk?: number
  scope: Scope
  hops: number
  repair: boolean
}

export namespace Fetch {
  let _codec: Codec<Fetch>

  export const codec = (): Codec<Fetch> => {
    if (_codec == null) {
      _codec = message<Fetch>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.key != null && obj.key !== '')) {
          w.uint32(10)
          w.string(obj.key)
        }

        if (obj.chunk != null) {
          w.uint32(16)
          w.uint32(obj.chunk)
        }

        if (obj.scope != null && __ScopeValues[obj.scope] !== 0) {
          w.uint32(24)
          Scope.codec().encode(obj.scope, w)
        }

        if ((obj.hops != null && obj.hops !== 0)) {
          w.uint32(32)
          w.uint32(obj.hops)
        }

        if ((obj.repair != null && obj.repair !== false)) {
          w.uint32(40)
          w.bool(obj.repair)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          key: '',
          scope: Scope.NETWORK,
          hops: 0,
          repair: false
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
              obj.chunk = reader.uint32()
              break
            }
            case 3: {
              obj.scope = Scope.codec().decode(reader)
              break
            }
            case 4: {
              obj.hops = reader.uint32()
              break
            }
            case 5: {
              obj.repair = reader.bool()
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

  export function encode (obj: Partial<Fetch>): Uint8Array {
    return encodeMessage(obj, Fetch.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Fetch>): Fetch {
    return decodeMessage(buf, Fetch.codec(), opts)
  }
}

export interface Fetched {
  data: Uint8Array
  fromReader: boolean
}

export namespace Fetched {
  let _codec: Codec<Fetched>

  export const codec = (): Codec<Fetched> => {
    if (_codec == null) {
      _codec = message<Fetched>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.data != null && obj.data.byteLength > 0)) {
          w.uint32(10)
          w.bytes(obj.data)
        }

        if ((obj.fromReader != null && obj.fromReader !== false)) {
          w.uint32(16)
          w.bool(obj.fromReader)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          data: uint8ArrayAlloc(0),
          fromReader: false
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.data = reader.bytes()
              break
            }
            case 2: {
              obj.fromReader = reader.bool()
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

  export function encode (obj: Partial<Fetched>): Uint8Array {
    return encodeMessage(obj, Fetched.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Fetched>): Fetched {
    return decodeMessage(buf, Fetched.codec(), opts)
  }
}

export interface Have {
  key: string
  unless: number
}

export namespace Have {
  let _codec: Codec<Have>

  export const codec = (): Codec<Have> => {
    if (_codec == null) {
      _codec = message<Have>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.key != null && obj.key !== '')) {
          w.uint32(10)
          w.string(obj.key)
        }

        if ((obj.unless != null && obj.unless !== 0)) {
          w.uint32(16)
          w.uint32(obj.unless)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          key: '',
          unless: 0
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
              obj.unless = reader.uint32()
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

  export function encode (obj: Partial<Have>): Uint8Array {
    return encodeMessage(obj, Have.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Have>): Have {
    return decodeMessage(buf, Have.codec(), opts)
  }
}

export interface Held {
  chunks: Uint8Array
  claimed: Uint8Array
  wanted: Uint8Array
  digest: number
}

export namespace Held {
  let _codec: Codec<Held>

  export const codec = (): Codec<Held> => {
    if (_codec == null) {
      _codec = message<Held>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.chunks != null && obj.chunks.byteLength > 0)) {
          w.uint32(10)
          w.bytes(obj.chunks)
        }

        if ((obj.claimed != null && obj.claimed.byteLength > 0)) {
          w.uint32(18)
          w.bytes(obj.claimed)
        }

        if ((obj.wanted != null && obj.wanted.byteLength > 0)) {
          w.uint32(26)
          w.bytes(obj.wanted)
        }

        if ((obj.digest != null && obj.digest !== 0)) {
          w.uint32(32)
          w.uint32(obj.digest)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          chunks: uint8ArrayAlloc(0),
          claimed: uint8ArrayAlloc(0),
          wanted: uint8ArrayAlloc(0),
          digest: 0
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.chunks = reader.bytes()
              break
            }
            case 2: {
              obj.claimed = reader.bytes()
              break
            }
            case 3: {
              obj.wanted = reader.bytes()
              break
            }
            case 4: {
              obj.digest = reader.uint32()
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

  export function encode (obj: Partial<Held>): Uint8Array {
    return encodeMessage(obj, Held.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Held>): Held {
    return decodeMessage(buf, Held.codec(), opts)
  }
}

export interface Pin {
  expiresInMs: number
  explicit: boolean
  draft: string
  isIndex: boolean
}

export namespace Pin {
  let _codec: Codec<Pin>

  export const codec = (): Codec<Pin> => {
    if (_codec == null) {
      _codec = message<Pin>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.expiresInMs != null && obj.expiresInMs !== 0)) {
          w.uint32(8)
          w.uint64Number(obj.expiresInMs)
        }

        if ((obj.explicit != null && obj.explicit !== false)) {
          w.uint32(16)
          w.bool(obj.explicit)
        }

        if ((obj.draft != null && obj.draft !== '')) {
          w.uint32(26)
          w.string(obj.draft)
        }

        if ((obj.isIndex != null && obj.isIndex !== false)) {
          w.uint32(32)
          w.bool(obj.isIndex)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          expiresInMs: 0,
          explicit: false,
          draft: '',
          isIndex: false
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.expiresInMs = reader.uint64Number()
              break
            }
            case 2: {
              obj.explicit = reader.bool()
              break
            }
            case 3: {
              obj.draft = reader.string()
              break
            }
            case 4: {
              obj.isIndex = reader.bool()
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

  export function encode (obj: Partial<Pin>): Uint8Array {
    return encodeMessage(obj, Pin.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Pin>): Pin {
    return decodeMessage(buf, Pin.codec(), opts)
  }
}

export interface Stage {
  upload: Uint8Array
  chunk: number
  data: Uint8Array
  size: number
  pin?: Pin
  isNew: boolean
}

export namespace Stage {
  let _codec: Codec<Stage>

  export const codec = (): Codec<Stage> => {
    if (_codec == null) {
      _codec = message<Stage>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.upload != null && obj.upload.byteLength > 0)) {
          w.uint32(10)
          w.bytes(obj.upload)
        }

        if ((obj.chunk != null && obj.chunk !== 0)) {
          w.uint32(16)
          w.uint32(obj.chunk)
        }

        if ((obj.data != null && obj.data.byteLength > 0)) {
          w.uint32(26)
          w.bytes(obj.data)
        }

        if ((obj.size != null && obj.size !== 0)) {
          w.uint32(32)
          w.uint64Number(obj.size)
        }

        if (obj.pin != null) {
          w.uint32(42)
          Pin.codec().encode(obj.pin, w)
        }

        if ((obj.isNew != null && obj.isNew !== false)) {
          w.uint32(48)
          w.bool(obj.isNew)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          upload: uint8ArrayAlloc(0),
          chunk: 0,
          data: uint8ArrayAlloc(0),
          size: 0,
          isNew: false
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.upload = reader.bytes()
              break
            }
            case 2: {
              obj.chunk = reader.uint32()
              break
            }
            case 3: {
              obj.data = reader.bytes()
              break
            }
            case 4: {
              obj.size = reader.uint64Number()
              break
            }
            case 5: {
              obj.pin = Pin.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.pin
              })
              break
            }
            case 6: {
              obj.isNew = reader.bool()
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

  export function encode (obj: Partial<Stage>): Uint8Array {
    return encodeMessage(obj, Stage.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Stage>): Stage {
    return decodeMessage(buf, Stage.codec(), opts)
  }
}

export interface Commit {
  upload: Uint8Array
  manifest: Uint8Array
  pin?: Pin
}

export namespace Commit {
  let _codec: Codec<Commit>

  export const codec = (): Codec<Commit> => {
    if (_codec == null) {
      _codec = message<Commit>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.upload != null && obj.upload.byteLength > 0)) {
          w.uint32(10)
          w.bytes(obj.upload)
        }

        if ((obj.manifest != null && obj.manifest.byteLength > 0)) {
          w.uint32(18)
          w.bytes(obj.manifest)
        }

        if (obj.pin != null) {
          w.uint32(26)
          Pin.codec().encode(obj.pin, w)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          upload: uint8ArrayAlloc(0),
          manifest: uint8ArrayAlloc(0)
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.upload = reader.bytes()
              break
            }
            case 2: {
              obj.manifest = reader.bytes()
              break
            }
            case 3: {
              obj.pin = Pin.codec().decode(reader, reader.uint32(), {
                limits: opts.limits?.pin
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

  export function encode (obj: Partial<Commit>): Uint8Array {
    return encodeMessage(obj, Commit.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Commit>): Commit {
    return decodeMessage(buf, Commit.codec(), opts)
  }
}

export interface Committed {
  missing: Uint8Array
  missingBlobs: string[]
}

export namespace Committed {
  let _codec: Codec<Committed>

  export const codec = (): Codec<Committed> => {
    if (_codec == null) {
      _codec = message<Committed>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.missing != null && obj.missing.byteLength > 0)) {
          w.uint32(10)
          w.bytes(obj.missing)
        }

        if (obj.missingBlobs != null && obj.missingBlobs.length > 0) {
          for (const value of obj.missingBlobs) {
            w.uint32(18)
            w.string(value)
          }
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          missing: uint8ArrayAlloc(0),
          missingBlobs: []
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.missing = reader.bytes()
              break
            }
            case 2: {
              if (opts.limits?.missingBlobs != null && obj.missingBlobs.length === opts.limits.missingBlobs) {
                throw new MaxLengthError('Decode error - repeated field "missingBlobs" had too many elements')
              }

              if (obj.missingBlobs.length === 128) {
                throw new MaxLengthError('Decode error - repeated field "missingBlobs" had too many elements')
              }

              obj.missingBlobs.push(reader.string())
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

  export function encode (obj: Partial<Committed>): Uint8Array {
    return encodeMessage(obj, Committed.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Committed>): Committed {
    return decodeMessage(buf, Committed.codec(), opts)
  }
}

export interface Abandon {
  upload: Uint8Array
}

export namespace Abandon {
  let _codec: Codec<Abandon>

  export const codec = (): Codec<Abandon> => {
    if (_codec == null) {
      _codec = message<Abandon>((obj, w, opts = {}) => {
        if (opts.lengthDelimited !== false) {
          w.fork()
        }

        if ((obj.upload != null && obj.upload.byteLength > 0)) {
          w.uint32(10)
          w.bytes(obj.upload)
        }

        if (opts.lengthDelimited !== false) {
          w.ldelim()
        }
      }, (reader, length, opts = {}) => {
        const obj: any = {
          upload: uint8ArrayAlloc(0)
        }

        const end = length == null ? reader.len : reader.pos + length

        while (reader.pos < end) {
          const tag = reader.uint32()

          switch (tag >>> 3) {
            case 1: {
              obj.upload = reader.bytes()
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

  export function encode (obj: Partial<Abandon>): Uint8Array {
    return encodeMessage(obj, Abandon.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Abandon>): Abandon {
    return decodeMessage(buf, Abandon.codec(), opts)
  }
}

export interface Done {}

export namespace Done {
  let _codec: Codec<Done>

  export const codec = (): Codec<Done> => {
    if (_codec == null) {
      _codec = message<Done>((obj, w, opts = {}) => {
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

  export function encode (obj: Partial<Done>): Uint8Array {
    return encodeMessage(obj, Done.codec())
  }

  export function decode (buf: Uint8Array | Uint8ArrayList, opts?: DecodeOptions<Done>): Done {
    return decodeMessage(buf, Done.codec(), opts)
  }
}
