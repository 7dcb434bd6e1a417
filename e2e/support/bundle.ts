import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { forBrowser, forNode } from '../../scripts/build/bundles.mjs'
import { publish } from '../../scripts/build/publish.mjs'

const entryPoints = (entry) => [entry instanceof URL ? fileURLToPath(entry) : entry]

/** The text of a script that puts the exports of `entry` (a URL, or a path from the root) in a global. */
export async function bundleForBrowser(entry, globalName = 'Entry') {
  const { outputFiles } = await build({
    ...forBrowser,
    entryPoints: entryPoints(entry),
    format: 'iife',
    globalName,
  })
  return outputFiles[0].text
}

/** Writes `entry` as a program that plain Node can run. `outfile` is an .mjs path inside the checkout. */
export async function bundleForNode(entry, outfile) {
  const { outputFiles } = await build({ ...forNode, entryPoints: entryPoints(entry) })
  publish(outfile, outputFiles[0].text)
  return outfile
}
