import { defineConfig } from '@playwright/test'
import { launchOptions } from './e2e/support/chromium.ts'

const slow = '**/*.slow.spec.ts'
// Playwright empties its output folder as it starts, so each run has its own. Workers inherit the name.
process.env.E2E_RUN ??= `${Date.now()}-${process.pid}`

export default defineConfig({
  testDir: 'e2e',
  ...(process.env.SLOW ? { testMatch: slow } : { testMatch: '**/*.spec.ts', testIgnore: slow }),
  outputDir: `test-results/${process.env.E2E_RUN}`,
  workers: 1,
  forbidOnly: Boolean(process.env.CI),
  timeout: 120_000,
  expect: { timeout: 30_000 },
  reporter: [['list'], ['./scripts/test/skip-reporter.mjs']],
  build: { external: ['**/dist/**'] },
  use: { launchOptions, screenshot: 'only-on-failure' },
})
