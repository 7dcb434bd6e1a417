import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { commandAuthor } from '../../src/cli/pins/author.ts'
import { createProgram } from '../../src/cli/program.ts'
import { tempDir } from '../support/index.ts'

beforeEach(() => void vi.stubEnv('XDG_DATA_HOME', tempDir()))
afterEach(() => void vi.unstubAllEnvs())

test.each([
  ['gateway --tls-cert= --tls-key=', {}, /^--tls-cert was given an empty value/],
  ['token --user ann --quota=', {}, /^--quota was given an empty value/],
  ['gateway', { SEEDMESH_ALLOW_ORIGIN: '' }, /^SEEDMESH_ALLOW_ORIGIN is empty/],
  ['gateway', { SEEDMESH_TLS: ' ' }, /^SEEDMESH_TLS is empty/],
  ['put -', { SEEDMESH_ENCRYPT: '' }, /^SEEDMESH_ENCRYPT is empty/],
  ['watch --name a', { SEEDMESH_PASSWORD: '' }, /^SEEDMESH_PASSWORD is empty/],
  ['token --user ann', { SEEDMESH_EXPIRES: '' }, /^SEEDMESH_EXPIRES is empty/],
  ['gateway', { SEEDMESH_TOKN: 'x' }, /^SEEDMESH_TOKN is not used. Did you mean SEEDMESH_TOKEN\?/],
  ['gateway', { SEEDMESH_ALLOW_ORIGINS: 'x' }, /Did you mean SEEDMESH_ALLOW_ORIGIN\?/],
])('%s with %j does not run unprotected', async (line, env, message) => {
  for (const [name, value] of Object.entries({ SEEDMESH_PORT: '0', ...env })) vi.stubEnv(name, value)
  const run = createProgram(AbortSignal.abort({})).parseAsync(line.split(' '), { from: 'user' })
  await expect(run).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringMatching(message),
  })
})

test('the author file may be saved again as UTF-16', async () => {
  const author = await commandAuthor()
  const path = join(process.env.XDG_DATA_HOME, 'seedmesh/author')
  writeFileSync(path, `\ufeff${readFileSync(path, 'utf8').trim()}\r\n`, 'utf16le')
  expect(await commandAuthor()).toBe(author)
})
