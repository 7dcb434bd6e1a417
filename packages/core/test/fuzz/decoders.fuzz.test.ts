import { describe, expect, test } from 'vitest'
import { parseGatewayAddress } from '#core/addresses/gateway-address.ts'
import { concat, equalBytes, utf8 } from '#core/base/bytes.ts'
import { ERROR_CODES, hasCode } from '#core/base/errors.ts'
import { encodeKey, parseKey } from '#core/base/keys.ts'
import {
  CHUNK_BYTES,
  chunkCountOf,
  chunkLength,
  INLINE_BYTES,
  makeManifest,
  manifestPiece,
  readManifest,
} from '#core/blobs/model/manifest.ts'
import { decodeError, encodeHeader, FrameReader, HEADER_BYTES } from '#core/wire/frames.ts'
import { nodeCrypto } from '../../../node/src/crypto.ts'
import { Chance } from '../sim/chance.ts'
import { anyBody, damaged, damagedText, MESSAGES, METHODS, noise } from './garbage.ts'
import { runs, SEED, TIMEOUT_MS } from './runs.ts'

/** Tries `count` inputs. Each check says whether its input was accepted, and some of each kind must occur. */
function fuzz(name, count, check) {
  test(
    name,
    async () => {
      const chance = new Chance(SEED)
      let accepted = 0
      for (let run = 0; run < count; run++) {
        try {
          if (await check(chance)) accepted++
        } catch (cause) {
          throw new Error(`Run ${run} failed. Repeat it with FUZZ_SEED=${SEED}.`, { cause })
        }
        // The test runner needs a turn of the event loop now and then.
        if (run % 5000 === 4999) await new Promise(setImmediate)
      }
      expect(accepted).toBeGreaterThan(0)
      expect(accepted).toBeLessThan(count)
    },
    TIMEOUT_MS,
  )
}

/** The result, or undefined for a refusal with that code. Any other error is a fault. */
async function unless(code, read) {
  try {
    return await read()
  } catch (error) {
    if (!hasCode(error, code)) throw error
  }
}

/** How many values a decoded message holds, which is what it costs in memory. */
function weigh(value) {
  if (typeof value === 'string' || value instanceof Uint8Array) return 1 + value.length
  return Object.values(value instanceof Object ? value : {}).reduce((sum, it) => sum + weigh(it), 1)
}

describe('a message is refused, or is no larger than its bytes and survives encoding again', () => {
  test('and every method has a schema', () => {
    const known = (codec) => MESSAGES.some((it) => it.codec.decode === codec.decode)
    expect(METHODS.length).toBeGreaterThan(10)
    expect(METHODS.filter((it) => !known(it.request) || !known(it.reply)).map((it) => it.name)).toEqual([])
  })

  for (const { name, codec } of MESSAGES) {
    fuzz(name, runs(150, 10), (chance) => {
      const bytes = anyBody(chance, codec)
      let message: unknown
      try {
        message = codec.decode(bytes)
      } catch {
        return false
      }
      expect(weigh(message)).toBeLessThanOrEqual(32 + 4 * bytes.length)
      const again = codec.encode(codec.decode(codec.encode(message)))
      expect(equalBytes(codec.encode(codec.decode(again)), again)).toBe(true)
      return true
    })
  }
})

fuzz(
  'frames are read alike wherever the stream is cut, and a skipped body is never handed on',
  runs(500, 5),
  (chance) => {
    const frames = Array.from({ length: 1 + chance.below(5) }, () => {
      const body = noise(chance)
      return [
        encodeHeader({ type: chance.below(7), id: chance.below(9), method: 1, length: body.length }),
        body,
      ]
    })
    const whole = concat(frames.flat())
    const stream = chance.random() < 0.5 ? whole : damaged(chance, whole)
    const wanted = ({ id, length }) => id % 3 !== 0 && length <= 1000

    const expected = []
    const view = new DataView(stream.buffer)
    let offset = 0
    while (offset + HEADER_BYTES <= stream.length) {
      const header = { length: view.getUint32(offset), id: view.getUint32(offset + 4) }
      const start = offset + HEADER_BYTES
      offset = start + header.length
      if (offset <= stream.length && wanted(header))
        expected.push(`${header.id} ${stream.subarray(start, offset)}`)
    }

    const read = []
    const reader = new FrameReader((header) =>
      wanted(header) ? (body) => read.push(`${header.id} ${body}`) : undefined,
    )
    for (let at = 0, size = 0; at < stream.length; at += size) {
      size = chance.pick([0, 1, 2, 11, 12, 13, 200, 5000])
      reader.push(stream.subarray(at, at + size))
    }
    expect(read).toEqual(expected)
    return offset === stream.length
  },
)

fuzz('an error frame gives a known code, and text that is safe to print', runs(500), (chance) => {
  const { code, message } = decodeError(
    0,
    damaged(chance, utf8(`${chance.pick(ERROR_CODES)} went \x1b[2J wrong`)),
  )
  expect(ERROR_CODES).toContain(code)
  expect(message).not.toMatch(/\p{Cc}/u)
  return code !== 'OFFLINE'
})

fuzz(
  'a damaged manifest never passes for the original, and one that is read is consistent',
  runs(500, 5),
  async (chance) => {
    const size = chance.pick([0, 1, 100, INLINE_BYTES + 1, CHUNK_BYTES, CHUNK_BYTES + 1, 20 * CHUNK_BYTES])
    const original = await makeManifest(nodeCrypto, size, [chance.bytes(32 * chunkCountOf(size) || size)])
    const bytes = damaged(chance, original.encoded)
    const verified = await manifestPiece(nodeCrypto, original.key).verify(bytes)
    expect(verified !== undefined).toBe(equalBytes(bytes, original.encoded))

    const manifest = await unless('INVALID_ARGUMENT', () => readManifest(nodeCrypto, bytes))
    if (!manifest) return false
    const lengths = Array.from({ length: manifest.chunkCount }, (_, index) => chunkLength(manifest, index))
    expect(lengths.reduce((sum, it) => sum + it, 0) || manifest.body.length).toBe(manifest.size)
    expect(lengths.every((it) => it > 0)).toBe(true)
    return true
  },
)

fuzz('a mistyped key is INVALID_KEY, and never another key', runs(2000), async (chance) => {
  const key = encodeKey(chance.pick(['blob', 'doc']), chance.bytes(32))
  const typed =
    chance.random() < 0.9
      ? damagedText(chance, key)
      : chance.pick([undefined, null, 1, {}, [key], noise(chance)])
  const parsed = await unless('INVALID_KEY', () => parseKey(typed))
  if (parsed) expect(parsed).toBe(key)
  return parsed !== undefined
})

const ADDRESSES = [
  'localhost:4001',
  '192.0.2.1',
  '[2001:db8::1]:443',
  'https://example.com/a/b/',
  'ws://example.com:81/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA',
  '/ip6/::1/tcp/1/tls/ws/http-path/a%2Fb',
  '/dns4/example.com/tcp/443/tls/sni/example.com/ws',
  '/ip4/192.0.2.1/udp/1/webrtc-direct/certhash/uEiAkH5a4DPGKUuOBjYw0CgwjvcJCJMD2K_1aluKR_tpevQ',
]

fuzz(
  'a gateway address is INVALID_ARGUMENT, or a multiaddr that reads as itself',
  runs(3000),
  async (chance) => {
    let text = chance.pick(ADDRESSES)
    for (let edits = 1 + chance.below(3); edits > 0; edits--) text = damagedText(chance, text)
    const address = await unless('INVALID_ARGUMENT', () => parseGatewayAddress(text))
    if (address) expect(parseGatewayAddress(address), text).toBe(address)
    return address !== undefined
  },
)
