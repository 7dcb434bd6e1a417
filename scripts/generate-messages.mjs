// Compiles each .proto under packages/ (or those named) to the .pb.ts beside it.
// With --check, fails if a .pb.ts is out of date instead.
import { execFileSync } from 'node:child_process'
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'

const check = process.argv.includes('--check')
const named = process.argv.slice(2).filter((arg) => arg.endsWith('.proto'))
const schemas = named.length
  ? named
  : readdirSync('packages', { recursive: true })
      .filter((path) => path.endsWith('.proto'))
      .map((path) => join('packages', path))

/** protons also writes a streaming decoder for every message, which would double our share of the bundle. */
function withoutStreaming(code) {
  return code
    .replace(/, function \* \(reader[\s\S]*?\n {6}\}\)\n/g, ', noStreaming)\n')
    .replace(/ {2}export interface \w+Event \{[\s\S]*?\n {2}\}\n\n/g, '')
    .replace(/\n {2}export function stream [\s\S]*?\n {2}\}\n/g, '')
    .replace(', streamMessage', '')
    .replace(/\n\nexport /, '\n\nconst noStreaming = undefined as never\n\nexport ')
}

const scratch = mkdtempSync(join(tmpdir(), 'seedmesh-messages-'))
try {
  execFileSync(process.execPath, ['node_modules/.bin/protons', '--strict', '--output', scratch, ...schemas], {
    stdio: 'inherit',
  })
  for (const schema of schemas) {
    const generated = readFileSync(join(scratch, basename(schema).replace(/proto$/, 'ts')), 'utf8')
    const code = `// Generated from ${basename(schema)} by scripts/generate-messages.mjs. Do not edit.\n${withoutStreaming(
      generated,
    ).replaceAll('Uint8Array<ArrayBuffer>', 'Uint8Array')}`
    const target = schema.replace(/proto$/, 'pb.ts')
    if (existsSync(target) && readFileSync(target, 'utf8') === code) continue
    if (check) {
      console.error(`${target} is out of date. Run: node scripts/generate-messages.mjs`)
      process.exitCode = 1
    } else writeFileSync(target, code)
  }
} finally {
  rmSync(scratch, { recursive: true })
}
