import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'

const simulate = fileURLToPath(new URL('scale/simulate.mjs', import.meta.url))

// Run as the command, which is bundled: under the test runner's loader it takes half as long again.
test.each([
  ['churn', 100],
  ['demand', 30],
])('the %s simulation of %i gateways meets its targets', { timeout: 600_000 }, (only, gateways) => {
  const args = [simulate, '--only', only, '--gateways', `${gateways}`]
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' })
  expect(stdout).toContain(`${only}, ${gateways} gateways`)
  expect(status, stdout + stderr).toBe(0)
})
