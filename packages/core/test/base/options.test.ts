import { expect, test } from 'vitest'
import { parseSize } from '../../src/base/sizes.ts'
import { readSettings } from '../../src/settings.ts'

test.each([
  [0, 0],
  ['1024', 1024],
  ['500MB', 500e6],
  [' 2 gib ', 2 * 1024 ** 3],
  ['1.5KiB', 1536],
  ['10k', 10_000],
  ['12 bytes', 12],
])('the size %j is %d bytes', (text, bytes) => {
  expect(parseSize(text, 'it')).toBe(bytes)
})

test.each([
  [{ gateway: 'localhost:4001' }, /"gateway" is not a known option of createPeer. Did you mean "gateways"/],
  [{ cache: { buget: 1 } }, /Did you mean "budget"/],
  [{ cache: '500MB' }, /options of cache must be an object/],
  [{ cache: { budget: '5 potatoes' } }, /cache.budget .* not "5 potatoes"/],
  [{ cache: { budget: '1,5GB' } }, /cache.budget/],
  [{ cache: { budget: -1 } }, /cache.budget/],
  [{ cache: { budget: Number.NaN } }, /cache.budget/],
  [{ transports: ['websockets'] }, /Did you mean "websocket"/],
  [{ seed: { bytesPerSecond: 'fast' } }, /seed.bytesPerSecond/],
  [{ direct: 'no' }, /direct/],
  [{ storage: true }, /storage/],
  [{ token: 5 }, /token/],
  [{ author: 'me' }, /author must be a secret/],
  [{ listen: ['0.0.0.0:4002'] }, /listen takes multiaddrs/],
  [{ iceServers: ['stun:example.org'] }, /iceServers/],
  [{ iceServers: [{ urls: 'turn:example.org' }] }, /needs a username/],
  ['localhost:4001', /must be an object/],
])('the options %j are refused by name', (options, message) => {
  expect(() => readSettings(options)).toThrow(
    expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) }),
  )
})

test('by default there is no gateway, no STUN server and a budget of 100 MiB', () => {
  expect(readSettings(undefined)).toMatchObject({
    gateways: [],
    iceServers: [],
    budgetBytes: 100 * 1024 ** 2,
  })
})
