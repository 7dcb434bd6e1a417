import { defineConfig } from '@playwright/test'
import { launchOptions } from './e2e/support/chromium.ts'

const slow = '**/*.slow.spec.ts'
/** These listen on the ports that the manual shows, so they take turns. */
const fixedPorts = ['**/manual/*.spec.ts', '**/yjs.spec.ts', '**/webkit.spec.ts']
// Playwright empties its output folder as it starts, so each run has its own. Workers inherit the name.
process.env.E2E_RUN ??= `${Date.now()}-${process.pid}`

export default defineConfig({
  testDir: 'e2e',
  // The slow tests measure memory and time out under load, so they run alone.
  ...(process.env.SLOW
    ? { testMatch: slow, workers: 1 }
    : {
        workers: 2,
        projects: [
          { name: 'fixed ports', testMatch: fixedPorts, testIgnore: slow, workers: 1 },
          { name: 'free ports', testMatch: '**/*.spec.ts', testIgnore: [slow, ...fixedPorts] },
        ],
      }),
  outputDir: `test-results/${process.env.E2E_RUN}`,
  forbidOnly: Boolean(process.env.CI),
  timeout: 120_000,
  expect: { timeout: 30_000 },
  reporter: [['list'], ['./scripts/test/skip-reporter.mjs']],
  build: { external: ['**/dist/**'] },
  use: { launchOptions, screenshot: 'only-on-failure' },
})
