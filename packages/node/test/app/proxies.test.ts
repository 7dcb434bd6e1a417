// Vue's ref() wraps an object, and each object read from it, in a Proxy. A private field throws behind one.
import { expect, test } from 'vitest'
import { isProxy, ref } from 'vue'
import { joinedLeaf, startGateway } from '../support/index.ts'

test("every object that the app is handed works in Vue's ref()", async () => {
  const gateway = ref(await startGateway()).value
  const [peer, other] = ref([await joinedLeaf(gateway), await joinedLeaf(gateway)]).value
  expect([gateway, peer, peer.network].every(isProxy)).toBe(true)

  const bytes = ref(Uint8Array.of(1, 2, 3)).value
  const key = await peer.put(bytes, ref({ pin: 'remote' }).value)
  expect(await gateway.get(key)).toEqual(bytes)
  expect(await new Response(ref(other.stream(key)).value).arrayBuffer()).toEqual(bytes.buffer)
  expect(ref(await peer.remotePins()).value.pins).toMatchObject([{ key }])
  expect(peer.cache.entries()).toMatchObject([{ key }])
  expect(peer.addresses.observed()).toBeInstanceOf(Array)
  const folder = await peer.putFiles(ref([{ path: 'a.txt', data: 'a' }]).value, { encrypt: true })
  expect(ref(await other.list(folder)).value).toMatchObject([{ path: 'a.txt', size: 1 }])

  const doc = ref(await peer.createDoc({ writers: 'anyone', encrypt: true })).value
  await doc.update(ref({ list: [{ done: false }] }).value)
  await doc.flush()
  expect([doc.state, doc.meta('list').author, doc.found]).toEqual([
    { list: [{ done: false }] },
    peer.author,
    true,
  ])
  const log = ref(await peer.createLog({ writers: 'anyone' })).value
  const id = await log.append(ref({ text: 'hello' }).value)
  await log.flush()
  expect([log.entries[0].id, log.entries[0].value, await log.loadOlder(1)]).toEqual([
    id,
    { text: 'hello' },
    0,
  ])
  const followed = ref(await other.openLog(log.key)).value
  log.presence.set(ref({ name: 'Ann' }).value)
  await expect.poll(() => followed.presence.others[0]?.value, { timeout: 30_000 }).toEqual({ name: 'Ann' })
  await Promise.all([doc.close(), log.close()])

  other.network.handle('/echo/1', ({ readable, writable }) => readable.pipeTo(writable))
  const stream = ref(await peer.network.openStream(other.id, '/echo/1')).value
  await stream.writable.getWriter().write(bytes)
  expect([...(await stream.readable.getReader().read()).value]).toEqual([1, 2, 3])
  // Not the one to the other leaf, which may be a direct one that has only just opened.
  const connection = ref(peer.network.connection(gateway.id)).value
  expect(connection.traffic.sent).toBeGreaterThan(0)
  await connection.close()

  const error = ref(await peer.get('no key').catch((it) => it)).value
  expect(error.code).toBe('INVALID_KEY')
  await peer.stop()
  expect(peer.status().online).toBe(false)
})
