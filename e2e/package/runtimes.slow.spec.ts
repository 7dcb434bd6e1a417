// The packed package under an app's own test runner, and under runtimes other than Node.
import { execFile } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { root } from '../../scripts/root.mjs'
import { expect, lacks, test } from '../support/fixtures.ts'
import { node } from '../support/node.ts'
import { appInstalledFrom } from './installed.ts'

const app = () => appInstalledFrom('tarball')

for (const command of [
  'vitest run vitest.test --environment jsdom',
  'vitest run vitest.test --pool threads --no-file-parallelism',
  'jest jest.test',
  'jest jest.test --env jsdom',
]) {
  test(`an app's tests pass under ${command}`, async ({ gateway }) => {
    const [runner, ...args] = command.split(' ')
    const env = { GATEWAY: gateway.url, NO_COLOR: '1' }
    const { stdout, stderr } = await node([`node_modules/.bin/${runner}`, ...args], app(), env)
    expect(stdout + stderr).toMatch(/Tests:? +\d passed/)
    expect(stdout + stderr).not.toMatch(/warn|did not exit/i)
  })
}

for (const [runtime, ...flags] of [['bun'], ['deno', 'run', '--allow-all']]) {
  test(`${runtime} runs the Node example, and exits`, async ({ gatewayProcess }) => {
    test.skip(...lacks('namespace'))
    await gatewayProcess({ port: 4001 })
    const cwd = app()
    copyFileSync(`${root}examples/node/share.mjs`, join(cwd, 'share.mjs'))
    const env = { ...process.env, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' }
    const share = (...args) =>
      promisify(execFile)(`node_modules/.bin/${runtime}`, [...flags, 'share.mjs', ...args], { cwd, env })
    // Small records have another cipher than large ones.
    for (const size of [3000, 6_000_000]) {
      const bytes = randomBytes(size)
      writeFileSync(join(cwd, 'original'), bytes)
      await share((await share('original')).stdout.trim(), 'copy')
      expect(readFileSync(join(cwd, 'copy')).equals(bytes)).toBe(true)
    }
  })
}
