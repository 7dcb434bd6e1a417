import {
  chmodSync,
  lstatSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { lacks } from '../../../../scripts/test/lacks.mjs'
import {
  commandPath,
  digest,
  freePort,
  runCommand,
  seededBytes,
  spawnCommand,
  spawnProgram,
  startGateway,
  startLeaf,
  startProxy,
  tempDir,
} from '../support/index.ts'

const bytes = seededBytes(5_000_000)

async function gatewayWithBlob() {
  const gateway = await startGateway()
  return { gateway, key: await gateway.put(bytes), env: { SEEDMESH_GATEWAY: gateway.url }, cwd: tempDir() }
}

test('files and pipes go in and come out, with only the result on standard output', async () => {
  const gateway = await startGateway({ token: 'let me in' })
  const cwd = tempDir()
  const options = {
    cwd,
    env: { SEEDMESH_GATEWAY: ` ${gateway.url.toUpperCase()}/ `, SEEDMESH_TOKEN: 'let me in' },
  }
  const piped = seededBytes(700_000, 2)
  writeFileSync(join(cwd, 'a file'), bytes)
  const puts = await Promise.all([
    runCommand(['put', 'a file'], options),
    runCommand(['put', '-'], { ...options, input: piped }),
  ])
  for (const put of puts)
    expect(put).toMatchObject({ code: 0, stdout: expect.stringMatching(/^s1b\w{56}\n$/), stderr: '' })

  writeFileSync(join(cwd, 'private'), 'old')
  chmodSync(join(cwd, 'private'), 0o600)
  symlinkSync('private', join(cwd, 'link'))
  const [toPipe, toFile] = await Promise.all([
    runCommand(['get', puts[0].stdout.toUpperCase()], options),
    runCommand(['get', puts[1].stdout, '-o', 'link'], options),
  ])
  expect([toPipe.code, toPipe.stderr, digest(toPipe.stdoutBytes)]).toEqual([0, '', digest(bytes)])
  expect(toFile).toMatchObject({ code: 0, stdout: '', stderr: '' })
  expect(digest(readFileSync(join(cwd, 'private')))).toBe(digest(piped))
  expect(statSync(join(cwd, 'private')).mode & 0o777).toBe(0o600)
  expect(lstatSync(join(cwd, 'link')).isSymbolicLink()).toBe(true)
  expect(readdirSync(cwd)).toEqual(['a file', 'link', 'private'])
})

test('a get that fails says why in one line, and leaves the old file and no new one', async () => {
  const { env, cwd } = await gatewayWithBlob()
  const unknown = await (await startLeaf()).put('nobody has this')
  writeFileSync(join(cwd, 'old'), 'precious')
  const nobody = `127.0.0.1:${await freePort()}`
  const [notFound, offline] = await Promise.all([
    runCommand(['get', unknown, '-o', 'old'], { env, cwd }),
    runCommand(['get', unknown, '-o', 'new', '--gateway', nobody, '--timeout', '0.3'], { env, cwd }),
  ])
  expect(notFound).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/^seedmesh: .*\[NOT_FOUND\]\n$/),
  })
  expect(offline).toMatchObject({ code: 1, stdout: '', stderr: expect.stringMatching(/\[OFFLINE\]\n$/) })
  expect(readdirSync(cwd)).toEqual(['old'])
  expect(readFileSync(join(cwd, 'old'), 'utf8')).toBe('precious')
})

describe('a get that is cut short fetches only the rest when it is run again', () => {
  const filesIn = (directory) =>
    readdirSync(directory, { recursive: true, withFileTypes: true })
      .filter((it) => it.isFile())
      .map((it) => join(it.parentPath, it.name))
  const bytesIn = (directory) => filesIn(directory).reduce((sum, path) => sum + statSync(path).size, 0)

  /** Ends a get at three quarters. `again` runs it to its end, and resolves to the share that was fetched. */
  async function cutShort(gateway, key, signal) {
    const [cwd, proxy] = [tempDir(), await startProxy(gateway)]
    const args = ['get', key, '-o', 'copy', '--gateway', proxy.url]
    const stalled = proxy.after(0.75 * bytes.length, proxy.stall)
    const get = await spawnCommand(args, { cwd })
    await stalled
    await expect.poll(() => bytesIn(cwd), { timeout: 30_000 }).toBeGreaterThan(0.6 * bytes.length)
    const ended = await get.stop(signal)
    proxy.cut()
    const again = async () => {
      const fresh = await startProxy(gateway)
      expect(await runCommand(args.with(-1, fresh.url), { cwd })).toMatchObject({ code: 0, stderr: '' })
      expect(readdirSync(cwd)).toEqual(['copy'])
      return fresh.bytes.down / bytes.length
    }
    return { cwd, ended, again }
  }

  test('a file, after Ctrl-C', async () => {
    const { gateway, key } = await gatewayWithBlob()
    const { cwd, ended, again } = await cutShort(gateway, key, 'SIGINT')
    expect(ended).toMatchObject({
      signal: 'SIGINT',
      stderr: expect.stringMatching(/command again.*\.part\n$/),
    })
    expect(readdirSync(cwd)).not.toContain('copy')
    expect(await again()).toBeLessThan(0.45)
    expect(digest(readFileSync(join(cwd, 'copy')))).toBe(digest(bytes))
  })

  const files = Array.from({ length: 500 }, (_, i) => ({
    path: `d/${100 + i}`,
    data: seededBytes(10_000, i),
  }))
  const digestsIn = (directory) =>
    filesIn(directory)
      .sort()
      .map((path) => digest(readFileSync(path)))

  test('a folder, after kill -9', async () => {
    const gateway = await startGateway()
    const { cwd, again } = await cutShort(gateway, await gateway.putFiles(files), 'SIGKILL')
    expect(await again()).toBeLessThan(0.5)
    expect(digestsIn(cwd)).toEqual(files.map(({ data }) => digest(data)))
  })

  test('what was damaged, added or replaced by a link meanwhile is put right', async () => {
    const gateway = await startGateway()
    const { cwd, again } = await cutShort(gateway, await gateway.putFiles(files, { encrypt: true }), 'SIGINT')
    const [first, second] = filesIn(cwd).sort()
    const outside = join(tempDir(), 'outside')
    writeFileSync(first, seededBytes(10_000, 'other'))
    writeFileSync(`${first}.added`, '')
    writeFileSync(outside, 'mine')
    rmSync(second)
    symlinkSync(outside, second)
    await again()
    expect(digestsIn(cwd)).toEqual(files.map(({ data }) => digest(data)))
    expect(readFileSync(outside, 'utf8')).toBe('mine')
  })
})

test('a reader that stops early ends get quietly, and a full disk does not', async ({ skip }) => {
  skip(...lacks('namespace'))
  const { key, env } = await gatewayWithBlob()
  const get = await spawnCommand(['get', key], { env })
  get.child.stdout.once('data', () => get.child.stdout.destroy())
  const full = await runCommand(['get', key], { env, prefix: ['sh', '-c', '"$@" > /dev/full', 'sh'] })
  expect(await get.exited).toMatchObject({ code: 141, stderr: '' })
  expect(full).toMatchObject({ code: 1, stderr: expect.stringMatching(/^seedmesh: .*no space left.*\n$/) })
})

test('a terminal is shown a progress bar that is erased, and is spared binary data', async ({ skip }) => {
  skip(...lacks('script', 'namespace'))
  const { key, env, cwd } = await gatewayWithBlob()
  const program = `'${process.execPath}' '${await commandPath()}'`
  const onTerminal = (args) =>
    spawnProgram(['script', '-qec', `${program} ${args}`, '/dev/null'], {
      cwd,
      env: { ...env, TERM: 'xterm' },
    }).exited
  const [toFile, toScreen] = await Promise.all([onTerminal(`get ${key} -o copy`), onTerminal(`get ${key}`)])
  expect(toFile.code).toBe(0)
  expect(toFile.stdout).toMatch(/\[[#-]+\] +\d+% .* of 4\.8 MiB/)
  expect(toFile.stdout.endsWith('\r\x1b[K')).toBe(true)
  expect(toScreen).toMatchObject({
    code: 2,
    stdout: expect.stringMatching(/^seedmesh: This blob is not text/),
  })
})
