import { spawnSync } from 'node:child_process'
import { existsSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { lacks } from '../../../../scripts/test/lacks.mjs'
import { docsExample } from '../support/docs.ts'
import {
  digest,
  freePort,
  joinedLeaf,
  nextEvent,
  request,
  runCommand,
  seededBytes,
  spawnCommand,
  spawnGateway,
  startGateway,
  startLeaf,
  tempDir,
} from '../support/index.ts'

const UNCACHED = { cache: { budget: 0 } }

/** A prefix that runs a command with a file system of its own at `directory`. */
const withMount = (directory, options) => [
  ...['unshare', '--map-root-user', '--mount', 'sh', '-c'],
  `mount -t tmpfs -o ${options} tmpfs "$0" && exec "$@"`,
  directory,
]

test('a leaf waits for its gateway, outlives its kill -9, and finds the acknowledged blob there', async () => {
  const port = await freePort()
  const leaf = await startLeaf(`localhost:${port}`, { ...UNCACHED, pool: { retry: { maxDelayMs: 200 } } })
  await nextEvent(leaf, 'dial:error')
  const gateway = await spawnGateway({ port })
  const bytes = seededBytes(3_000_000)
  const [large, small] = await Promise.all([leaf.put(bytes), leaf.put('small')])
  await Promise.all([nextEvent(leaf, 'offline'), gateway.kill()])

  const [restarted] = await Promise.all([gateway.restart(), nextEvent(leaf, 'online')])
  expect(restarted.id).toBe(gateway.id)
  expect(restarted.multiaddrs).toEqual(gateway.multiaddrs)
  expect(digest(await leaf.get(large))).toBe(digest(bytes))
  expect(Buffer.from(await leaf.get(small)).toString()).toBe('small')
  expect(await restarted.stop('SIGTERM')).toMatchObject({ code: 0 })
})

test("with no flags it keeps its data in the user's directory, says where it is, and stops on Ctrl-C", async () => {
  const home = tempDir()
  const env = {
    HOME: home,
    XDG_DATA_HOME: '',
    SEEDMESH_PORT: '0',
    SEEDMESH_JSON: 'false',
    SEEDMESH_CAHCE: '1GB',
  }
  const gateway = await spawnCommand(['gateway'], { env })
  const [, url, dataDir] = await gateway.printed(/ready at (\S+)[\s\S]*Data +(.+) \(0 B of 2 GiB/)
  expect(dataDir.startsWith(home) && existsSync(dataDir)).toBe(true)
  // With no terminal, as under nohup.
  gateway.child.kill('SIGHUP')
  expect((await request(`${url}/healthz`)).status).toBe(200)
  expect(await gateway.stop('SIGINT')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('SEEDMESH_CAHCE is not used. Did you mean SEEDMESH_CACHE?'),
  })
  expect(gateway.stderr()).toContain('"signal":"SIGINT"')
})

test('a busy port, a busy directory and an unwritable one each get one line that names them', async ({
  skip,
}) => {
  skip(...lacks('namespace'))
  const { port, dataDir, url } = await spawnGateway()
  const readOnly = tempDir()
  const [busyPort, busyDirectory, unwritable] = await Promise.all([
    runCommand(['gateway', '--port', port]),
    runCommand(['gateway', '--port', 0, '--data-dir', dataDir]),
    runCommand(['gateway', '--port', 0, '--data-dir', readOnly], { prefix: withMount(readOnly, 'ro') }),
  ])
  const oneLine = (code, pattern) => ({
    code,
    stdout: '',
    stderr: expect.stringMatching(`^seedmesh: .*${pattern}.*\n$`),
  })
  expect(busyPort).toMatchObject(oneLine(2, `Port ${port} is already in use.*--port`))
  expect(busyDirectory).toMatchObject(oneLine(1, `${dataDir} is in use by another process.*--data-dir`))
  expect(unwritable).toMatchObject(oneLine(1, `Cannot write to the data directory ${readOnly}`))
  await expect((await startLeaf(url)).put('the first is unharmed')).resolves.toMatch(/^s1b/)
})

test('when the disk fills it refuses the write, says so, keeps serving, and recovers', async ({ skip }) => {
  skip(...lacks('namespace'))
  const dataDir = tempDir()
  const gateway = await spawnGateway({ dataDir, prefix: withMount(dataDir, 'size=64m') })
  const leaf = await joinedLeaf(gateway, UNCACHED)
  const [before, after] = [seededBytes(1_000_000, 1), seededBytes(2_000_000, 2)]
  const key = await leaf.put(before)

  const filler = `/proc/${gateway.child.pid}/root${dataDir}/filler`
  expect(() => writeFileSync(filler, Buffer.alloc(64 * 2 ** 20))).toThrow('ENOSPC')
  await expect(leaf.put(after)).rejects.toMatchObject({ code: 'STORAGE_FAILED' })
  await gateway.printed(/"level":"warn".*disk/)
  expect(digest(await leaf.get(key))).toBe(digest(before))
  expect((await request(`${gateway.url}/healthz`)).status).toBe(200)

  rmSync(filler)
  const recovered = await leaf.put(after)
  expect(digest(await leaf.get(recovered))).toBe(digest(after))
})

test('secrets come from files, gateways join with them, and the log says who was refused but holds none', async () => {
  const [token, networkKey, guess] = ['the-right-token', 'the-key-of-this-network', 'a-wrong-guess']
  const directory = tempDir()
  writeFileSync(join(directory, 'token'), Buffer.from(`\ufeff${token}\r\n`, 'utf16le'))
  writeFileSync(join(directory, 'key'), `${networkKey}\n`)
  const first = await spawnGateway({
    args: [
      '--log-level',
      'debug',
      '--limit',
      'requests-per-peer=500',
      '--relay-limit',
      'bytes-per-second-per-peer=5MB',
    ],
    env: { SEEDMESH_TOKEN_FILE: join(directory, 'token'), SEEDMESH_NETWORK_KEY_FILE: join(directory, 'key') },
  })
  const stranger = await startLeaf(first, { token: guess })
  await expect(stranger.put('no')).rejects.toMatchObject({ code: 'FORBIDDEN' })

  const second = await startGateway({ token, networkKey, join: first.url })
  const key = await (await startLeaf(first, { ...UNCACHED, token })).put('shared')
  expect(await second.get(key)).toHaveLength(6)

  const { stdout, stderr } = await first.stop()
  expect(first.logs()).toContainEqual(
    expect.objectContaining({ peerId: stranger.id, reason: expect.stringMatching(/token is wrong/) }),
  )
  for (const secret of [token, networkKey, guess]) expect(stdout + stderr).not.toContain(secret)
})

test('systemd accepts the unit that the manual shows', ({ skip }) => {
  skip(...lacks('systemd-analyze'))
  const unit = join(tempDir(), 'seedmesh.service')
  writeFileSync(unit, docsExample('guides/deploy.md', 'ini'))
  const { status, stderr } = spawnSync('systemd-analyze', ['verify', unit], { encoding: 'utf8' })
  // A misspelt setting is only a warning.
  expect({ status, warnings: stderr.match(/.*seedmesh.*/g) }).toEqual({ status: 0, warnings: null })
})
