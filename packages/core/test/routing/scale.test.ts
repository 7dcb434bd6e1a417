import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'

// Run as the command, which CI thereby checks too. The part on demand is left to the command itself.
test('a hundred gateways meet their targets under delay, loss and churn', { timeout: 600_000 }, () => {
  const simulate = fileURLToPath(new URL('scale/simulate.mjs', import.meta.url))
  const args = [simulate, '--only', 'churn', '--gateways', '100']
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' })
  expect(stdout).toContain('churn, 100 gateways')
  expect(status, stdout + stderr).toBe(0)
})
