import { createHash } from 'node:crypto'
import { readFileSync, statSync } from 'node:fs'
import { basename } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { forNode } from '../../../../scripts/build/bundles.mjs'
import { publish } from '../../../../scripts/build/publish.mjs'
import { root } from '../../../../scripts/root.mjs'

const bundles = new Map()

/** The path of a program that plain Node can run, built from the entry at this URL when a source has changed. */
export function bundleProgram(entry) {
  const path = fileURLToPath(entry)
  if (!bundles.has(path)) bundles.set(path, bundle(path))
  return bundles.get(path)
}

async function bundle(entry) {
  const id = createHash('sha256').update(entry).digest('hex').slice(0, 8)
  const outfile = `${root}node_modules/.cache/seedmesh-tests/${basename(entry, '.ts')}-${id}.mjs`
  if (isCurrent(`${outfile}.json`)) return outfile
  const startedAtMs = Date.now()
  const { outputFiles, metafile } = await build({ ...forNode, entryPoints: [entry], metafile: true })
  const ours = Object.keys(metafile.inputs).filter((path) => /^(packages|scripts)\//.test(path))
  publish(outfile, outputFiles[0].text)
  const inputs = [...ours, 'package.json', 'package-lock.json', 'scripts/build/bundles.mjs']
  publish(`${outfile}.json`, JSON.stringify({ startedAtMs, inputs }))
  return outfile
}

function isCurrent(stampPath) {
  try {
    const { startedAtMs, inputs } = JSON.parse(readFileSync(stampPath, 'utf8'))
    return inputs.every((path) => statSync(root + path).ctimeMs < startedAtMs)
  } catch {
    return false
  }
}
