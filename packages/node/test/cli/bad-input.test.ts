import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterEach, expect, test, vi } from 'vitest'
import { encodeKey } from '#core/base/keys.ts'
import { createProgram } from '../../src/cli/program.ts'
import { readSecret } from '../../src/cli/secrets.ts'
import { docsPage } from '../support/docs.ts'
import { runCommand, tempDir } from '../support/index.ts'

afterEach(() => void vi.unstubAllEnvs())

const blobKey = encodeKey('blob', new Uint8Array(32))
const docKey = encodeKey('doc', new Uint8Array(32))

test.each([
  ['gateway --cache 2GGB', {}, /^--cache must be .*"2GGB"/],
  ['gateway', { SEEDMESH_CACHE: 'lots' }, /^SEEDMESH_CACHE must be .*"lots"/],
  ['gateway --cache 20', {}, /^--cache 20 needs a unit, such as 20MB/],
  ['gateway', { SEEDMESH_UPLOAD_SPACE: '9999' }, /^SEEDMESH_UPLOAD_SPACE 9999 needs a unit/],
  ['gateway --port x', { SEEDMESH_PORT: '0' }, /^--port must be .*"x"/],
  ['gateway --host 0.0.0.0', {}, /Set --public-address to/],
  ['gateway --join example.com', {}, /^--join needs SEEDMESH_NETWORK_KEY/],
  ['gateway', { SEEDMESH_PIN: `${blobKey}, oops` }, /^SEEDMESH_PIN: "oops" is not/],
  ['gateway', { SEEDMESH_JSON: 'maybe' }, /^SEEDMESH_JSON must be 1 or 0/],
  ['gateway', { SEEDMESH_TOKEN: '' }, /^SEEDMESH_TOKEN is empty/],
  ['gateway --token=hunter2', {}, /^(?!.*hunter2).*Set SEEDMESH_TOKEN/],
  ['gateway --allow-origin=', {}, /^--allow-origin was given an empty value/],
  ['gateway --log-level loud', {}, /"loud" is not a known value of --log-level/],
  ['gateway --stop-timeout soon', {}, /^--stop-timeout must be a number of seconds/],
  ['gateway --stop-timeout=', {}, /^--stop-timeout was given an empty value/],
  ['gateway --max-connections 1e', {}, /^--max-connections must be a whole number/],
  ['gateway --limit 100', {}, /^--limit takes NAME=VALUE/],
  ['gateway --port 0 --limit request-per-peer=9', {}, /Did you mean "requestsPerPeer"/],
  ['gateway --port 0 --relay-limit circuits=many', {}, /circuits must be/],
  ['gateway --port 0 --data-dir /dev/null/data', {}, /\/dev\/null\/data.*--data-dir/],
  [`get ${blobKey.replace('aaaa', 'aaba')}`, {}, /checksum is wrong/],
  [`get ${docKey}`, {}, /seedmesh watch/],
  [`watch ${blobKey}`, {}, /seedmesh get/],
  [`get ${blobKey} --timeout 0`, {}, /^--timeout must be more than 0/],
  [`get ${blobKey} --gateway ftp://example.com`, {}, /"ftp:\/\/example.com" is not a gateway address/],
  ['put /no/such/file', {}, /^Cannot read \/no\/such\/file: no such file/],
  ['put - /no/such/file', {}, /^Standard input has no name/],
])('%s with %j is refused by name', async (line, env, message) => {
  for (const [name, value] of Object.entries({ XDG_DATA_HOME: tempDir(), ...env })) vi.stubEnv(name, value)
  // A gateway that does start then stops again.
  const interrupted = line.startsWith('gateway') ? AbortSignal.abort({}) : new AbortController().signal
  const run = createProgram(interrupted).parseAsync(line.split(' '), { from: 'user' })
  await expect(run).rejects.toMatchObject({ name: 'SeedmeshError', message: expect.stringMatching(message) })
})

test('a misspelt flag exits with 2 and a suggestion', async () => {
  expect(await runCommand(['gateway', '--prot', '0'])).toMatchObject({
    code: 2,
    stdout: '',
    stderr: "seedmesh: unknown option '--prot'\n(Did you mean --port?)\n",
  })
})

test('the manual has every flag', () => {
  const options = createProgram().commands.flatMap((command) => command.options.filter((it) => !it.hidden))
  const missing = options.filter(
    ({ long }) => !new RegExp(`${long}(?![\\w-])`).test(docsPage('reference/command.md')),
  )
  expect(missing.map(({ long }) => long)).toEqual([])
})

function readTokenFile(content) {
  const path = join(tempDir(), 'token')
  writeFileSync(path, content)
  return readSecret('SEEDMESH_TOKEN', { SEEDMESH_TOKEN_FILE: path })
}

test.each([
  ['with a byte-order mark and CRLF', '\ufeffpäss word\r\n'],
  ['among blank lines and spaces', '\n  päss word \t\n\n'],
  ['in UTF-16', Buffer.from('\ufeffpäss word\r\n', 'utf16le')],
  ['in big-endian UTF-16 with no mark', Buffer.from('päss word\n', 'utf16le').swap16()],
])('a secret may be saved %s', async (_, content) => {
  expect(await readTokenFile(content)).toBe('päss word')
})

test.each([
  ['is empty', '\n', /is empty/],
  ['has a comment', '# staging\nhunter2\n', /on one line/],
  ['sets the variable', 'SEEDMESH_TOKEN=hunter2\n', /the secret alone/],
  ['is in a code page', Buffer.from('hunter2 für alle', 'latin1'), /Save it as UTF-8/],
])('a secret file that %s is refused without being quoted', async (_, content, message) => {
  const error = await readTokenFile(content).catch((error) => error)
  expect(error.message).toMatch(message)
  expect(error.message).toContain('SEEDMESH_TOKEN_FILE')
  expect(error.message).not.toContain('hunter2')
})
