import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'

/** Runs `fn` when the current test ends, the latest first. Call it in a test or a `beforeEach`. */
export function defer(fn) {
  onTestFinished(async () => void (await fn()))
}

export function tempDir() {
  const directory = mkdtempSync(join(tmpdir(), 'seedmesh-test-'))
  defer(() => rmSync(directory, { recursive: true, force: true }))
  return directory
}
