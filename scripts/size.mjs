// Reports the script-tag bundle's gzipped size, and an estimate of each package's share of it.
import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'
import { bundles } from './build/bundles.mjs'
import { contentsOf } from './build/contents.mjs'
import { noticesFor } from './build/notices.mjs'

const { outputFiles, metafile } = await build({ ...bundles.script, metafile: true })
const [code] = outputFiles
const notices = noticesFor(metafile)
const gzipped = (text) => gzipSync(text, { level: 9 }).length
const total = gzipped(code.text + notices)
const codeTotal = gzipped(code.text)
const row = (minified, zipped, name) =>
  console.log([minified, zipped].map((bytes) => (bytes / 1000).toFixed(1).padStart(9)).join(''), '', name)

console.log('   min KB  gzip KB')
for (const [folder, bytes] of [...contentsOf(metafile)].sort((a, b) => b[1] - a[1])) {
  row(bytes, (bytes * codeTotal) / code.contents.length, folder.replace(/^node_modules\//, ''))
}
row(notices.length, total - codeTotal, 'licence notices')
row(code.contents.length + notices.length, total, bundles.script.outfile)
