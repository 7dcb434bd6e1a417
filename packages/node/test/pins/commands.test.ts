import { existsSync, statSync } from 'node:fs'
import { expect, test } from 'vitest'
import { signToken, storageKey } from '../../src/index.ts'
import { joinedLeaf, runCommand, startGateway, tempDir } from '../support/index.ts'

const SECRET = 'a secret of sixteen or more characters'

test("tomorrow's command is the same user, and another account's is not", async () => {
  const gateway = await startGateway({ quota: '1MB' })
  const key = await gateway.put('hello')
  const env = { XDG_DATA_HOME: tempDir(), SEEDMESH_GATEWAY: gateway.url }
  expect(await runCommand(['pin', key, '--expires', '7d'], { env })).toMatchObject({ code: 0, stderr: '' })
  expect(await runCommand(['unpin', key, '--gateway', gateway.url])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no pin of that key'),
  })

  const list = JSON.parse((await runCommand(['pins', '--json'], { env })).stdout)
  expect(list).toEqual({
    used: 782,
    quota: 1_000_000,
    pins: [{ key, bytes: 782, expires: expect.any(Number) }],
  })
  expect((list.pins[0].expires - Date.now()) / 86_400_000).toBeCloseTo(7, 1)
  expect(statSync(`${env.XDG_DATA_HOME}/seedmesh/author`).mode & 0o777).toBe(0o600)
  await runCommand(['unpin', key], { env })
  expect(await runCommand(['pins'], { env })).toMatchObject({
    stdout: '',
    stderr: '0 pins, 0 B of 976.6 KiB\n',
  })
})

test("the operator's commands need an admin token or the data directory", async () => {
  const dataDir = tempDir()
  const gateway = await startGateway({ dataDir, tokenSecret: SECRET })
  const token = await signToken(SECRET, { user: 'ann\u202e' })
  const ann = await joinedLeaf(gateway, { token, seed: false })
  const key = await ann.put('hello', { pin: 'remote' })
  const as = (SEEDMESH_TOKEN, ...args) =>
    runCommand([...args, '-g', gateway.url], { env: { SEEDMESH_TOKEN } })

  const refused = await as(token, 'block', key)
  expect([refused.code === 0, refused.stderr]).toEqual([false, expect.stringContaining('admin token')])
  const admin = await signToken(SECRET, { user: 'root', access: 'admin' })
  expect((await as(admin, 'pins', '--all')).stdout).toMatch(
    new RegExp(`^${key} +782 B +never +ann\\\\u202e\n$`),
  )

  expect(await runCommand(['block', key, '--data-dir', dataDir])).toMatchObject({ code: 0, stderr: '' })
  expect((await ann.remotePins()).pins).toEqual([])
  const { stdout } = await runCommand(['status', '--data-dir', dataDir, '-g', gateway.url])
  for (const part of [
    /^Stored +0 keys/m,
    /^Archive +0 keys/m,
    /^Pinned +0 pins/m,
    /^Evicted +0/m,
    /^Network +0 other/m,
    key,
    ann.id,
  ]) {
    expect(stdout).toMatch(part)
  }
  const json = await runCommand(['status', '--json', '--data-dir', dataDir, '-g', gateway.url])
  expect(JSON.parse(json.stdout)).toMatchObject({
    id: gateway.id,
    stored: { keys: 0 },
    pinned: { pins: 0, blockedKeys: 1 },
    blocked: [key],
    gateways: [],
  })
  await as(admin, 'unblock', key)
  expect(await ann.put('hello')).toBe(key)

  await gateway.stop()
  expect(existsSync(`${dataDir}/seedmesh-store/operator.json`)).toBe(false)
  expect((await runCommand(['status', '--data-dir', dataDir])).stderr).toContain('No gateway is running')
})

test('block --with-files takes down the files of a folder, packed and encrypted ones too', async () => {
  const dataDir = tempDir()
  const gateway = await startGateway({ dataDir })
  const small = Array.from({ length: 70 }, (_, i) => ({ path: `${i}.txt`, data: `file ${i}` }))
  const large = { path: 'large', data: new Uint8Array(100_000) }
  const key = await gateway.putFiles([...small, large], { encrypt: true, pin: 'remote' })
  const files = await gateway.list(key)
  const block = (...flags) => runCommand(['block', storageKey(key), ...flags, '--data-dir', dataDir])

  for (const flags of [[], ['--with-files', '--without-files']]) {
    expect(await block(...flags)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('--without-files'),
    })
  }
  expect(await gateway.list(key)).toEqual(files)
  // The operator needs no secret.
  const [pack, blob] = [files[0], files.at(-1)].map((file) => storageKey(file.key))
  expect(await block('--with-files')).toMatchObject({
    code: 0,
    stdout: `${pack}\n${blob}\n${storageKey(key)}\n`,
  })
  for (const file of files) await expect(gateway.get(file.key)).rejects.toMatchObject({ code: 'BLOCKED' })
  await expect(gateway.list(key)).rejects.toMatchObject({ code: 'BLOCKED' })
})

test('block --with-files lists and spares what another user pins, until it is forced', async () => {
  const dataDir = tempDir()
  const gateway = await startGateway({ dataDir })
  const ann = await joinedLeaf(gateway, { seed: false })
  const hers = await ann.put('hers', { pin: 'remote' })
  const folder = await gateway.putFiles(['hers', 'bad'].map((it) => ({ path: it, data: it })))
  const block = (...flags) => runCommand(['block', folder, '--with-files', ...flags, '--data-dir', dataDir])

  const { code, stdout, stderr } = await block()
  expect([code, stdout.includes(hers)]).toEqual([0, false])
  expect(stderr).toMatch(new RegExp(`--force.*\\n +${hers} +pinned by ${ann.author}\\n$`))
  expect(await gateway.get(hers)).toHaveLength(4)
  expect(await block('--force')).toMatchObject({ code: 0, stdout: expect.stringContaining(hers), stderr: '' })
  await expect(gateway.get(hers)).rejects.toMatchObject({ code: 'BLOCKED' })
})

test("one gateway's data directory is no proof at another, even an open one", async () => {
  const dataDir = tempDir()
  const [, other] = [await startGateway({ dataDir }), await startGateway()]
  const { code, stderr } = await runCommand(['status', '--data-dir', dataDir, '-g', other.url])
  expect([code === 0, stderr]).toEqual([false, expect.stringContaining('admin token')])
})
