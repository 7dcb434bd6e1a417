import { expect, test, vi } from 'vitest'
import { digest, joinedLeaf, request, seededBytes, startGateway } from '../support/index.ts'

const MIB = 1024 ** 2
const CLOSED = { authorize: ({ token }) => token, cache: { budget: 2 * MIB } }
const FORGETFUL = { cache: { budget: 0 }, direct: false }
const keysOf = (peer) => peer.cache.entries().map((it) => it.key)

/** A blob that only a leaf with this token has, once `gateway` can find it. */
async function heldBy(token, gateway, bytes) {
  const holder = await joinedLeaf(gateway, { token })
  holder.on('error', () => {})
  const key = await holder.put(bytes, { wait: 'local', pin: false })
  if (token === 'write') await holder.flush().then(() => gateway.forget(key))
  await vi.waitFor(() => gateway.stat(key), 10_000)
  return key
}

test.each([100, 1.5 * MIB])(
  "a reader's blob of %d bytes is passed on, and displaces nothing",
  async (size) => {
    const gateway = await startGateway(CLOSED)
    const writer = await joinedLeaf(gateway, { token: 'write', ...FORGETFUL })
    const written = await writer.put(seededBytes(MIB, 1), { pin: false })
    const bytes = seededBytes(size, 2)
    const key = await heldBy('read', gateway, bytes)
    const other = await joinedLeaf(gateway, { token: 'read' })

    const overHttp = await request(`${gateway.url}/files/${key}`, {
      headers: { authorization: 'Bearer read' },
    })
    for (const got of [overHttp.bytes, await writer.get(key), await other.get(key), await gateway.get(key)]) {
      expect(digest(got)).toBe(digest(bytes))
    }
    expect(keysOf(gateway)).toEqual([written])
    expect(await other.stat(key)).toMatchObject({ heldBytes: size })
  },
)

test("no gateway on the way caches a reader's blob", async () => {
  const options = { ...CLOSED, networkKey: 'a key for the tests only' }
  const near = await startGateway(options)
  const far = await startGateway({ ...options, join: [near.url] })
  const bytes = seededBytes(MIB)
  const key = await heldBy('read', near, bytes)
  await vi.waitFor(() => far.stat(key), 10_000)
  for (const gateway of [far, near]) {
    const leaf = await joinedLeaf(gateway, { token: 'read', ...FORGETFUL })
    expect(digest(await leaf.get(key))).toBe(digest(bytes))
  }
  expect([near, far].flatMap(keysOf)).toEqual([])
})

test("a writer's blob is cached again on its way to a reader", async () => {
  const gateway = await startGateway(CLOSED)
  const key = await heldBy('write', gateway, seededBytes(MIB))
  await (await joinedLeaf(gateway, { token: 'read', ...FORGETFUL })).get(key)
  expect(await gateway.stat(key)).toMatchObject({ heldBytes: MIB })
})

test("a writer can pin a reader's blob", async () => {
  const gateway = await startGateway(CLOSED)
  const key = await heldBy('read', gateway, seededBytes(100_000))
  await (await joinedLeaf(gateway, { token: 'write', ...FORGETFUL })).pin(key, { remote: true })
  expect(await gateway.stat(key)).toMatchObject({ heldBytes: 100_000 })
})
