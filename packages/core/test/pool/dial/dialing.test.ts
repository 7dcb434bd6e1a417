import { describe, expect, test } from 'vitest'
import { sleep } from '#core/base/async/abort.ts'
import { SeedmeshError } from '#core/base/errors.ts'
import { simulatePools } from '../simulated-pools.ts'

const nowhere = (n, id = 'b') => `/ip4/10.9.9.${n}/tcp/4001/ws/p2p/${id}`
const failure = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  )
const gaps = (dials) => dials.slice(1).map((dial, i) => dial.atMs - dials[i].atMs)

describe('a dial', () => {
  test('is joined by a second request', async () => {
    const { clock, add } = simulatePools()
    const [a, b] = [await add('a'), await add('b')]
    for (const address of [b.bare, b.address]) {
      const [first, second] = await clock.run(Promise.all([a.pool.dial([address]), a.pool.dial([address])]))
      expect(second).toEqual(first)
      expect(await a.pool.dial([address])).toEqual(first)
      expect(a.dials.splice(0)).toHaveLength(1)
      await clock.run(a.pool.disconnect('b'))
    }
  })

  test('goes on for one caller when the other gives up, and ends when both have', async () => {
    const { clock, network, add } = simulatePools()
    const [a, b] = [await add('a'), await add('b')]
    network.partition([b.host])
    const callers = [new AbortController(), new AbortController()]
    const results = callers.map(({ signal }) => failure(a.pool.dial([b.address], { signal })))
    await clock.advance(100)
    callers[0].abort('first')
    expect(a.dials.map((it) => it.signal.aborted)).toEqual([false])
    callers[1].abort('second')
    expect(await Promise.all(results)).toEqual(['first', 'second'])
    expect(clock.pending).toBe(0)
  })

  test('makes four attempts by default, each wait twice the last, and reports once', async () => {
    const { clock, add } = simulatePools({ delayMs: [0, 0] })
    const a = await add('a')
    const error = await clock.run(failure(a.pool.dial([nowhere(1)])))
    expect(error).toMatchObject({
      code: 'DIAL_FAILED',
      failures: [{ address: nowhere(1), reason: 'refused' }],
    })
    expect(gaps(a.dials)).toHaveLength(3)
    for (const [i, gap] of gaps(a.dials).entries())
      expect(Math.abs(gap / (100 * 2 ** i) - 1)).toBeLessThanOrEqual(0.1)
    expect(gaps(a.dials)).not.toEqual([100, 200, 400])
    expect(a.events).toEqual(['dial:error'])
  })

  test('staggers its addresses, eight at a time, and lists each with its reason', async () => {
    const { clock, network, add } = simulatePools()
    const a = await add('a', { retry: { maxRetries: 0 } })
    const silent = await Promise.all(Array.from({ length: 10 }, (_, i) => add(`silent${i}`)))
    network.partition(silent.map((it) => it.host))
    const addresses = silent.map((it) => `${it.bare}/p2p/b`)
    const { failures } = await clock.run(failure(a.pool.dial(addresses)))
    expect(gaps(a.dials)).toEqual(Array(7).fill(250))
    expect(failures).toEqual(addresses.map((address) => ({ address, reason: 'timeout' })))
    expect(clock.elapsedMs()).toBe(30_000)
  })

  test('takes an address that a later caller brings, without waiting for the first to time out', async () => {
    const { clock, network, add } = simulatePools()
    const [a, b, gone] = [await add('a'), await add('b'), await add('gone')]
    network.partition([gone.host])
    const first = a.pool.dial([`${gone.bare}/p2p/b`])
    await clock.advance(1000)
    await clock.run(Promise.all([first, a.pool.dial([b.address])]), 500)
    expect(a.dials[0].signal.aborted).toBe(true)
  })

  test('tries first what worked last', async () => {
    const { clock, add } = simulatePools()
    const [a, b] = [await add('a'), await add('b')]
    a.pool.addAddresses('b', [nowhere(1), b.bare, nowhere(2)])
    await clock.run(a.pool.connect('b'))
    await clock.run(a.pool.disconnect('b'))
    await clock.run(a.pool.connect('b'))
    expect(a.dials.map((it) => it.address)).toEqual([nowhere(1), b.address, b.address])
  })

  test('asks the resolver when the known addresses fail, and keeps the code of its refusal', async () => {
    const { clock, add } = simulatePools()
    const resolver = async (id) => {
      if (id !== 'b') throw new SeedmeshError(id, 'no')
      return [b.bare]
    }
    const [a, b] = [await add('a', {}, { resolver }), await add('b')]
    a.pool.addAddresses('b', [nowhere(1)])
    expect(await clock.run(a.pool.connect('b'))).toHaveLength(1)
    await expect(a.pool.connect('FORBIDDEN')).rejects.toMatchObject({ code: 'FORBIDDEN' })
    await expect(a.pool.connect('NOT_FOUND')).rejects.toMatchObject({ code: 'NO_ADDRESS' })
  })

  test('fails at once for oneself, for a peer without addresses and past the limit', async () => {
    const { clock, add } = simulatePools()
    const [a, b, c] = [await add('a', { maxOutbound: 1 }), await add('b'), await add('c')]
    for (const dial of [a.pool.connect('a'), a.pool.dial([a.address]), a.pool.dial([a.bare])]) {
      await expect(dial).rejects.toMatchObject({ code: 'DIAL_SELF' })
    }
    await expect(a.pool.connect('b')).rejects.toMatchObject({ code: 'NO_ADDRESS' })
    const first = a.pool.dial([b.bare])
    await expect(a.pool.dial([c.address])).rejects.toMatchObject({ code: 'CONNECTION_LIMIT' })
    await clock.run(first)
    await expect(a.pool.dial([c.address])).rejects.toMatchObject({ code: 'CONNECTION_LIMIT' })
    await clock.run(a.pool.disconnect('b'))
    expect(await clock.run(a.pool.dial([c.address]))).toHaveLength(1)
  })

  test('may take the last outbound slot while another waits to be accepted', async () => {
    const { clock, add } = simulatePools()
    const [a, b, c] = [await add('a', { maxOutbound: 2 }), await add('b'), await add('c')]
    await clock.run(Promise.all([a.pool.dial([b.bare]), a.pool.dial([c.bare])]))
    expect(a.pool.connections()).toHaveLength(2)
  })

  test('drops an address that another identity answers, for that peer alone', async () => {
    const { clock, add } = simulatePools()
    const [a, b] = [await add('a'), await add('b')]
    const live = await clock.run(a.pool.dial([b.address]))
    a.pool.addAddresses('old', [b.bare])
    const { failures } = await clock.run(failure(a.pool.connect('old')))
    expect(failures).toEqual([{ address: `${b.bare}/p2p/old`, reason: 'identity-mismatch' }])
    await expect(a.pool.connect('old')).rejects.toMatchObject({ code: 'NO_ADDRESS' })
    expect(a.pool.connections()).toEqual(live)
    await clock.run(a.pool.disconnect('b'))
    expect(await clock.run(a.pool.connect('b'))).toHaveLength(1)
  })
})

describe.each([1, 2, 3])('two peers that dial each other at once, with a limit of %i', (limit) => {
  test('both succeed, agree, and close nothing that had opened', async () => {
    for (let seed = 1; seed <= 60; seed++) {
      const { clock, add } = simulatePools({ seed, delayMs: [5, 25] })
      const options = { maxConnectionsPerPeer: limit }
      const [a, b] = [await add('a', options), await add('b', options)]
      const dial = async (from, to, afterMs) => {
        await sleep(clock, afterMs)
        return from.pool.dial([to.address], { connections: limit })
      }
      await clock.run(Promise.all([dial(a, b, 30), dial(b, a, seed)]))
      await clock.advance(5000)
      const count = (peer, direction) =>
        peer.pool.connections().filter((it) => it.direction === direction).length
      expect([count(a, 'inbound'), count(a, 'outbound')], `seed ${seed}`).toEqual([
        count(b, 'outbound'),
        count(b, 'inbound'),
      ])
      expect(a.pool.connections(), `seed ${seed}`).toHaveLength(limit)
      expect(
        [...a.events, ...b.events].filter((it) => !/open|peer:connect/.test(it)),
        `seed ${seed}`,
      ).toEqual([])
    }
  })
})

describe('a maintained gateway', () => {
  test('is retried for ever, at most 30 s apart, and at once when the network comes back', async () => {
    const { clock, add } = simulatePools()
    const a = await add('a')
    const target = a.pool.keepConnected(['/ip4/10.0.0.9/tcp/4001/ws'], () => {})
    await clock.advance(3_600_000)
    expect(target.error.failures).toMatchObject([{ reason: 'refused' }])
    expect(a.dials.length).toBeGreaterThan(120)
    expect(a.dials.length).toBeLessThan(145)

    await add('gateway', {}, { host: '10.0.0.9' })
    a.pool.wake()
    await clock.until(() => target.peerId === 'gateway', 200)
    expect(target.error).toBeUndefined()
  })

  test('is never idle, and is followed to a new identity', async () => {
    const { clock, add } = simulatePools()
    const [a, first] = [await add('a'), await add('first')]
    const target = a.pool.keepConnected([first.bare], () => {})
    await clock.advance(600_000)
    expect(a.events).toEqual(['connection:open', 'peer:connect'])
    await clock.run(first.pool.stop())
    await add('second', {}, { host: first.host })
    await clock.until(() => target.peerId === 'second', 1000)
  })

  test('that hangs up at once is not dialled in a loop', async () => {
    const { clock, add } = simulatePools()
    const [a, b] = [await add('a'), await add('b')]
    b.pool.on('peer:connect', ({ peerId }) => b.pool.disconnect(peerId))
    a.pool.keepConnected([b.bare], () => {})
    await clock.advance(60_000)
    expect(a.dials.length).toBeLessThan(12)
    await clock.run(a.pool.stop())
    await clock.advance(1000)
    expect(clock.pending).toBe(0)
  })
})
