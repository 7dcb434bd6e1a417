import { expect, test } from 'vitest'
import { MIB } from '#core/base/bytes.ts'
import {
  bundleProgram,
  digest,
  joinedLeaf,
  nextEvent,
  seededBytes,
  spawnProgram,
  startGateway,
  startProxy,
} from '../support/index.ts'

const SMALL_CACHE = { cache: { budget: MIB } }

/** A leaf whose first connection goes through a proxy, and whose other two do not. */
async function leafWithThree(gateway, options) {
  const proxy = await startProxy(gateway)
  const leaf = await joinedLeaf(proxy, { ...SMALL_CACHE, ...options })
  const connections = await leaf.network.dial(gateway.multiaddrs[0], { connections: 3 })
  const events = []
  for (const name of ['peer:disconnect', 'offline', 'error', 'dial:error'])
    leaf.on(name, () => events.push(name))
  return { leaf, proxy, connections, events }
}

const shares = (connections, total) => connections.map((it) => it.traffic.received / total)

test('round-robin spreads a transfer evenly over three connections to one gateway', async () => {
  const gateway = await startGateway()
  const key = await gateway.put(seededBytes(12 * MIB))
  const { leaf, connections } = await leafWithThree(gateway)
  expect(gateway.network.connections(leaf.id)).toHaveLength(3)
  await leaf.get(key)
  for (const share of shares(connections, 12 * MIB)) expect(share).toBeCloseTo(1 / 3, 1)
  for (const { rttMs } of connections) expect(rttMs).toBeGreaterThan(0)
})

test('least-loaded keeps a transfer off a connection that the app has loaded', async () => {
  const gateway = await startGateway()
  const key = await gateway.put(seededBytes(12 * MIB))
  const leaf = await joinedLeaf(gateway, { ...SMALL_CACHE, pool: { balance: 'least-loaded' } })
  gateway.network.handle('/hold', () => {})
  await Promise.all(Array.from({ length: 40 }, () => leaf.network.openStream(gateway.id, '/hold')))
  const connections = await leaf.network.dial(gateway.id, { connections: 3 })
  await leaf.get(key)
  const [loaded, ...others] = shares(connections, 12 * MIB)
  expect(loaded).toBeLessThan(0.01)
  for (const share of others) expect(share).toBeGreaterThan(0.25)
})

test('a 64 MiB transfer and a subscription go on when one connection is cut, and the app sees no error', async () => {
  const gateway = await startGateway()
  const data = seededBytes(64 * MIB)
  const key = await gateway.put(data)
  const { leaf, proxy, connections, events } = await leafWithThree(gateway)
  const name = { name: 'room', writers: 'anyone' }
  const [ours, theirs] = [await leaf.openDoc(name), await gateway.openDoc(name)]

  const closed = nextEvent(leaf, 'connection:close')
  const inFlight = proxy.after(5 * MIB, () => {
    proxy.cut({ refuse: true })
    return connections[0].streams
  })
  expect(digest(await leaf.get(key))).toBe(digest(data))
  expect(await inFlight).toBeGreaterThan(0)
  expect(await closed).toMatchObject({ connection: connections[0], reason: 'transport-error' })

  const changed = nextEvent(ours, 'change')
  await theirs.update({ after: true })
  await changed
  expect([ours.get('after'), ours.live, events]).toEqual([true, true, []])
})

test('a process exits by itself after stop(), with connections open and a dial under way', async () => {
  const [gateway, program] = await Promise.all([
    startGateway(),
    bundleProgram(new URL('./stop.program.ts', import.meta.url)),
  ])
  const silent = await startProxy(gateway)
  silent.stall()
  const { exited } = spawnProgram([
    process.execPath,
    program,
    gateway.url,
    `/ip4/127.0.0.1/tcp/${silent.port}/ws`,
  ])
  expect(await exited).toMatchObject({ code: 0, stdout: 'STOPPED, with no timer left\n', stderr: '' })
})
