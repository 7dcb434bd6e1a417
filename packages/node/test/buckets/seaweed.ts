import { randomUUID } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, vi } from 'vitest'
import { startBucketProxy } from '../../../../scripts/test/bucket-proxy.mjs'
import { lacks } from '../../../../scripts/test/lacks.mjs'
import { runSeaweed } from '../../../../scripts/test/seaweed.mjs'
import { defer } from '../support/clean-up.ts'

/**
 * Call it at the top of a file, whose tests then share one SeaweedFS. The result skips a test where there is none.
 * Else it gives a proxy with a new `url` for `archive`, and points this process's AWS_* variables at that proxy.
 */
export function useSeaweed() {
  const steps = []
  let starting: ReturnType<typeof runSeaweed>
  afterAll(async () => {
    for (const step of steps) await step()
  })
  return async ({ skip }) => {
    skip(...lacks('weed'))
    if (!starting) {
      const directory = mkdtempSync(join(tmpdir(), 'seedmesh-s3-'))
      steps.push(() => rmSync(directory, { recursive: true, force: true }))
      starting = runSeaweed({ directory, defer: (step) => steps.unshift(step) })
    }
    const proxy = await startBucketProxy(await starting, { defer })
    for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) vi.stubEnv(name, undefined)
    for (const [name, value] of Object.entries(proxy.env)) vi.stubEnv(name, value)
    defer(() => vi.unstubAllEnvs())
    return Object.assign(proxy, { url: `s3://test/${randomUUID()}` })
  }
}
