// Bundles report.ts and runs it, with the heap that a thousand engines need.
import { spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { forNode } from '../../../../../scripts/build/bundles.mjs'

const scratch = mkdtempSync(join(tmpdir(), 'seedmesh-simulate-'))
try {
  const outfile = join(scratch, 'report.mjs')
  await build({
    ...forNode,
    write: true,
    entryPoints: [fileURLToPath(new URL('report.ts', import.meta.url))],
    outfile,
  })
  const flags = ['--max-old-space-size=8192', '--max-semi-space-size=64']
  const { status } = spawnSync(process.execPath, [...flags, outfile, ...process.argv.slice(2)], {
    stdio: 'inherit',
  })
  process.exitCode = status ?? 1
} finally {
  rmSync(scratch, { recursive: true })
}
