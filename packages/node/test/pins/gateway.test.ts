import { expect, test } from 'vitest'
import { signToken } from '../../src/index.ts'
import { digest, joinedLeaf, seededBytes, spawnGateway, startGateway } from '../support/index.ts'

const PIN = { pin: 'remote' }
const QUIET = { seed: false, direct: false }
const SECRET = 'a secret of sixteen or more characters'

test('pins and blocks outlast kill -9, churn and a smaller cache', async () => {
  let gateway = await spawnGateway({ args: ['--cache', '4MB'] })
  const ann = await joinedLeaf(gateway, QUIET)
  const data = seededBytes(900_000)
  const key = await ann.put(data, PIN)
  const doc = await ann.createDoc({ writers: 'anyone', ...PIN })
  await doc.update({ said: 'hello' })
  await ann.flush()
  const plain = await ann.put('not pinned', { pin: false })
  await gateway.kill()
  await ann.stop()

  gateway = await gateway.restart()
  const crowd = await joinedLeaf(gateway, QUIET)
  for (let n = 2; n < 8; n++) await crowd.put(seededBytes(900_000, n), { pin: false })
  await gateway.kill()
  gateway = await gateway.restart({ args: ['--cache', '100KB'] })

  const again = await joinedLeaf(gateway, { ...QUIET, author: ann.exportAuthor() })
  expect(digest(await again.get(key))).toBe(digest(data))
  expect((await again.openDoc(doc.key)).state).toEqual({ said: 'hello' })
  expect((await again.remotePins()).pins.map((it) => it.key)).toEqual([key, doc.key])
  await expect(again.get(plain)).rejects.toMatchObject({ code: 'NOT_FOUND' })
})

test("a public gateway that admits anyone takes pins only with a quota, and a closed one by its tokens'", async () => {
  const open = { publicAddress: '127.0.0.1', host: '127.0.0.1' }
  const refused = (await joinedLeaf(await startGateway({ ...open, quota: 0 }))).put('hello', PIN)
  await expect(refused).rejects.toMatchObject({
    code: 'QUOTA_EXCEEDED',
    message: expect.stringContaining('--quota'),
  })
  const quotaAt = async (options, token = undefined) =>
    (await (await joinedLeaf(await startGateway({ ...open, ...options }), { token })).remotePins()).quota
  expect(await quotaAt({ quota: '1MB' })).toBe(1_000_000)
  expect(await quotaAt({ token: 'shared', pinSpace: '10MB' }, 'shared')).toBe(1_000_000)
  expect(await quotaAt({ tokenSecret: SECRET }, await signToken(SECRET, { user: 'ann', quota: 7 }))).toBe(7)
  await expect(startGateway(open)).rejects.toThrow(/set quota/)
})

test('a block reaches the network, and the metrics and the log tell of pins and blocks', async () => {
  const first = await startGateway({ networkKey: SECRET, quota: 2000 })
  const second = await startGateway({ networkKey: SECRET, quota: 2000, join: first.url })
  const ann = await joinedLeaf(first, QUIET)
  await ann.put('kept', PIN)
  const key = await ann.put('bad', PIN)
  await expect(ann.put('past the quota', PIN)).rejects.toMatchObject({ code: 'QUOTA_EXCEEDED' })
  await second.block(` ${key.toUpperCase()} `)
  await expect((await joinedLeaf(first)).get(key)).rejects.toMatchObject({ code: 'BLOCKED' })
  await expect(second.block('nonsense')).rejects.toMatchObject({ code: 'INVALID_KEY' })

  const metrics = await (await fetch(`${first.url}/metrics`)).text()
  for (const line of ['seedmesh_pins 1', 'seedmesh_pin_users 1', 'seedmesh_blocked_keys 1']) {
    expect(metrics.split('\n')).toContain(line)
  }
  expect(metrics).toMatch(/^seedmesh_pinned_bytes [1-9]/m)
  const logs = [...first.logs, ...second.logs]
  expect(logs).toContainEqual(expect.objectContaining({ msg: 'pinned for a user', key, user: ann.author }))
  expect(first.logs).toContainEqual(expect.objectContaining({ msg: 'blocked', key }))
  expect(first.logs).toContainEqual(expect.objectContaining({ reason: 'QUOTA_EXCEEDED' }))

  await first.unblock(key)
  expect(await (await joinedLeaf(second)).put('bad', { pin: false })).toBe(key)
})
