import { describe, expect, test } from 'vitest'
import { joinedLeaf, runCommand, spawnCommand, startGateway, tempDir } from '../support/index.ts'

const CHAT = { name: 'chat', writers: 'anyone' }
const values = (log) => log.entries.map((it) => it.value)
const lines = (text) =>
  text
    .trim()
    .split('\n')
    .map((it) => JSON.parse(it))

test('a log is on disk at its gateway, and is read from its end after a restart', async () => {
  const dataDir = tempDir()
  const first = await startGateway({ dataDir })
  const log = await (await joinedLeaf([first])).openLog(CHAT)
  await Promise.all(Array.from({ length: 1500 }, (_, n) => log.append(n)))
  await log.flush()
  await log.close()
  await first.stop()

  const reader = await joinedLeaf([await startGateway({ dataDir })])
  const newest = await reader.openLog(log.key, { last: 2 })
  expect([await newest.loadOlder(1), values(newest)]).toEqual([1, [1497, 1498, 1499]])
  expect(reader.status().traffic.gateway.received).toBeLessThan(10_000)
  const { size, heldBytes } = await reader.stat(log.key)
  expect(size).toBeGreaterThan(400 * heldBytes)
})

test('a token that may only read follows a log, and cannot append', async () => {
  const gateway = await startGateway({ authorize: ({ token }) => token })
  const [writer, reader] = await Promise.all(
    ['write', 'read'].map(async (token) => (await joinedLeaf([gateway], { token })).openLog(CHAT)),
  )
  const heard = new Promise((resolve) => reader.on('change', resolve))
  await writer.append('hello')
  await heard
  await expect(reader.append('no')).rejects.toMatchObject({ code: 'FORBIDDEN' })
  expect(values(reader)).toEqual(['hello'])
})

describe('seedmesh watch', () => {
  test('follows a log from its last entries, and says what is removed', async () => {
    const gateway = await startGateway()
    const log = await gateway.createLog({ encrypt: true })
    for (const value of ['old', 'one']) await log.append(value)
    const watcher = await spawnCommand(['watch', log.key, '--last', '1', '--gateway', gateway.url])
    await watcher.printed(/one/)
    const id = await log.append('two')
    const entries = log.entries.slice(1)
    await watcher.printed(/two/)
    await log.remove(id)
    await watcher.printed(/removed.*\n/)
    const { stdout, stderr } = await watcher.stop('SIGINT')
    const printed = entries.map(({ pending, ...lasting }) => lasting)
    expect([lines(stdout), stderr]).toEqual([[...printed, { id, removed: true }], ''])
  })

  test('opens a doc or a log by name, and escapes what a terminal would act on', async () => {
    const gateway = await startGateway()
    const text = '\u009b31m\u202e\u001b\u007f\u2028'
    await (await gateway.openDoc(CHAT)).update({ [text]: text })
    await (
      await gateway.openLog({ name: 'chat', writers: [gateway.author], maxEntries: 9, password: 'pw' })
    ).append(text)
    const flags = ['--log', '--writers', gateway.author, '--max-entries', '9']
    for (const [more, env, expected] of [
      [[], {}, { [text]: text }],
      [flags, { SEEDMESH_PASSWORD: 'pw' }, { value: text }],
    ]) {
      const watcher = await spawnCommand(['watch', '--name', 'chat', ...more, '--gateway', gateway.url], {
        env,
      })
      await watcher.printed(/\n/)
      const { stdout } = await watcher.stop('SIGINT')
      expect(stdout).toMatch(/^[ -~]+\n$/)
      expect(lines(stdout)).toMatchObject([expected])
    }
  })

  test.each([
    [[], /either a key or --name/],
    [['--name', 'a', '--last', '5'], /--last is for a log. Add --log/],
    [['--name', 'a', '--log', '--last', 'few'], /--last must be a whole number/],
  ])('refuses %j', async (args, message) => {
    const { code, stderr } = await runCommand(['watch', ...args])
    expect([code === 0, stderr]).toEqual([false, expect.stringMatching(message)])
  })
})
