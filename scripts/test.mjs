// `npm test`: first all that needs the registry, then the tests, in a network namespace if one can be made.
//
//   node scripts/test.mjs [--slow] [--only vitest|playwright] [FILTER...]
import { execFileSync } from 'node:child_process'
import { cpSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { root } from './root.mjs'
import { attempt, installAndBuild, run } from './run.mjs'
import { packagesOfGuides } from './test/guides.mjs'
import { gitUrl, installInto, pack } from './test/install-package.mjs'
import { isolation } from './test/isolate.mjs'
import { findChromium } from './test/programs.mjs'

const { values, positionals: filters } = parseArgs({
  allowPositionals: true,
  options: { slow: { type: 'boolean' }, only: { type: 'string' } },
})
const env = values.slow ? { SLOW: '1' } : {}
const vitest = [process.execPath, 'node_modules/vitest/vitest.mjs']
const playwright = [process.execPath, 'node_modules/@playwright/test/cli.js']

/** The lines in which a runner lists the tests that it would run. */
function listed([program, ...args], pattern) {
  const output = execFileSync(program, [...args, ...filters], { cwd: root, env: { ...process.env, ...env } })
  return `${output}`.split('\n').filter((line) => pattern.test(line))
}

function installApps(specs) {
  const wants = (name) => specs.some((line) => line.includes(name))
  // By its title: a test is listed under the file that declares it, and these are shared with e2e/manual.
  const wantsGuides = wants('guides installed from')
  const installs = wants('package/') || wantsGuides
  if (installs || wants('workspace/')) run([process.execPath, 'scripts/build.mjs', '--types'])
  if (!installs) return
  const folder = mkdtempSync(join(tmpdir(), 'seedmesh-installs-'))
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }))
  env.INSTALLS = folder
  const tarball = pack(folder)
  if (wantsGuides) {
    for (const [name, source] of Object.entries({ tarball, git: gitUrl })) {
      installInto(join(folder, `guides-${name}`), source, ...packagesOfGuides())
    }
  }
  if (!wants('package/')) return
  if (values.slow) cpSync(`${root}e2e/package/toolchains`, join(folder, 'tarball'), { recursive: true })
  installInto(join(folder, 'tarball'), tarball)
  if (wants('package/install')) installInto(join(folder, 'git'), gitUrl)
}

installAndBuild()
const runners = []
if (values.only !== 'playwright' && listed([...vitest, 'list', '--filesOnly'], /\.test\.ts/).length > 0) {
  runners.push([...vitest, 'run', ...filters])
}
const specs =
  values.only === 'vitest'
    ? []
    : listed([...playwright, 'test', '--list', '--pass-with-no-tests'], /\.ts:\d+/)
if (specs.length > 0) {
  if (!findChromium()) run([...playwright, 'install', 'chromium'])
  installApps(specs)
  runners.push([...playwright, 'test', ...filters])
}
if (runners.length === 0) console.error(`No test matches: ${filters.join(' ')}`)
const prefix = isolation()
const results = runners.map((runner) => attempt([...prefix, ...runner], { env }))
process.exitCode = results.length > 0 && results.every(Boolean) ? 0 : 1
