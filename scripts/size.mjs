// Reports the script-tag bundle's gzipped size, and an estimate of each package's share of it.
import { gzipSync } from 'node:zlib'
import { bundles } from './build/bundles.mjs'
import { contentsOf } from './build/contents.mjs'
import { noticesFor } from './build/notices.mjs'
import { buildScriptTag } from './build/script-tag.mjs'

const { code, metafile } = await buildScriptTag()
const [{ bytes: bundledBytes }] = Object.values(metafile.outputs)
const notices = noticesFor(metafile)
const gzipped = (text) => gzipSync(text, { level: 9 }).length
const total = gzipped(code + notices)
const codeTotal = gzipped(code)
const row = (minified, zipped, name) =>
  console.log([minified, zipped].map((bytes) => (bytes / 1000).toFixed(1).padStart(9)).join(''), '', name)

console.log('   min KB  gzip KB')
for (const [folder, { bytes }] of [...contentsOf(metafile)].sort((a, b) => b[1].bytes - a[1].bytes)) {
  row(bytes, (bytes * codeTotal) / bundledBytes, folder.replace(/^.*?node_modules\//, ''))
}
row(notices.length, total - codeTotal, 'licence notices')
row(code.length + notices.length, total, bundles.script.outfile)
