import { describe, expect, test } from 'vitest'
import { KeepAlive } from '#core/pool/connection/keepalive.ts'
import { AddressBook, MAX_ADDRESSES_PER_PEER, MAX_PEERS } from '#core/pool/dial/address-book.ts'
import { readPoolOptions } from '#core/pool/options.ts'

describe('the options', () => {
  test('have their defaults', () => {
    expect(readPoolOptions(undefined)).toMatchObject({
      maxConnectionsPerPeer: 3,
      connectTimeoutMs: 30_000,
      balance: 'round-robin',
      retry: { maxRetries: 3, initialDelayMs: 100, maxDelayMs: 30_000, multiplier: 2, jitter: 0.1 },
    })
  })

  test.each([
    [{ maxConnectionsPerPeer: 0 }, 'pool.maxConnectionsPerPeer must be a whole number, 1 or more, not 0'],
    [{ maxInbound: 1.5 }, 'pool.maxInbound must be a whole number'],
    [{ idleTimeoutMs: '5' }, 'not "5"'],
    [{ connectTimeoutMs: Number.NaN }, 'pool.connectTimeoutMs'],
    [{ retry: { jitter: 2 } }, 'pool.retry.jitter must be a number from 0 to 1'],
    [{ retry: { maxRetry: 1 } }, 'maxRetries'],
    [{ balance: 'round_robin' }, 'Did you mean "round-robin"?'],
  ])('refuse %o', (given, message) => {
    expect(() => readPoolOptions(given)).toThrow(message)
  })
})

describe('the address book', () => {
  const at = (n) => `/ip4/10.0.0.1/tcp/${n}`

  test('is bounded, and no flood pushes out an address that works', () => {
    const book = new AddressBook()
    book.succeeded('p', at(0))
    for (let n = 1; n < 100; n++) book.add('p', at(n))
    expect(book.addresses('p')).toHaveLength(MAX_ADDRESSES_PER_PEER)
    expect(book.addresses('p')[0]).toBe(`${at(0)}/p2p/p`)
    for (let n = 0; n < MAX_PEERS; n++) book.add(`peer${n}`, at(n))
    expect([book.addresses('p').length, book.addresses('peer0').length]).toEqual([0, 1])
  })

  test('ignores an address that names another peer', () => {
    const book = new AddressBook()
    book.add('p', `${at(1)}/p2p/q`)
    expect(book.addresses('p')).toEqual([])
  })
})

describe('keep-alive', () => {
  test('counts any traffic as life, though the ping is never answered', () => {
    const keepAlive = new KeepAlive(0)
    for (let nowMs = 0; nowMs < 300_000; ) {
      keepAlive.onReceive(nowMs)
      const next = keepAlive.check(nowMs)
      expect(next.kind).toBe(nowMs === 0 ? 'ping' : 'wait')
      nowMs = next.untilMs
    }
  })

  test('gives an answer time to be read after a sleep, once', () => {
    const keepAlive = new KeepAlive(0)
    keepAlive.check(0)
    expect(keepAlive.check(600_000)).toEqual({ kind: 'wait', untilMs: 603_000 })
    keepAlive.probe(600_001)
    expect(keepAlive.check(600_001)).toEqual({ kind: 'wait', untilMs: 603_000 })
    expect(keepAlive.check(660_000).kind).toBe('dead')
  })
})
