import { availableParallelism } from 'node:os'
import { defineConfig } from 'vitest/config'

const slow = 'packages/*/test/**/*.slow.test.ts'

export default defineConfig({
  test: {
    ...(process.env.SLOW
      ? { include: [slow] }
      : { include: ['packages/*/test/**/*.test.ts'], exclude: [slow] }),
    setupFiles: ['packages/core/src/base/polyfills.ts'],
    reporters: ['default', './scripts/test/skip-reporter.mjs'],
    // Node loads the bundles itself: transforming megabytes of them would take seconds in each file.
    server: { deps: { external: [/\/dist\/[\w-]+\.c?js$/] } },
    // Loading libp2p afresh for each file took a third of the run. Tests clean up after themselves.
    isolate: false,
    // The default leaves one core idle, which is half of a small machine.
    maxWorkers: Math.min(8, availableParallelism()),
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
})
