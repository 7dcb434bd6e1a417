// Reports what a page loads: each part's size under Brotli, and what the parts that match the argument are made of.
import { brotliCompressSync } from 'node:zlib'
import { bundleChunks } from './build/chunks.mjs'
import { contentsOf } from './build/contents.mjs'

const { chunks, metafile } = await bundleChunks()
const row = (bytes, name) => console.log((bytes / 1000).toFixed(1).padStart(7), 'KB ', name)

for (const { fileName, code, imports } of chunks) {
  const bytes = brotliCompressSync(code).length
  row(bytes, [fileName, ...imports.filter((it) => it.startsWith('chunks/'))].join(' + '))
  if (!fileName.includes(process.argv[2] ?? 'seedmesh')) continue
  const contents = [...contentsOf({ outputs: [metafile.outputs[fileName]] })]
  const total = contents.reduce((sum, [, it]) => sum + it.bytes, 0)
  for (const [folder, it] of contents.sort((a, b) => b[1].bytes - a[1].bytes))
    row((it.bytes * bytes) / total, `  ${folder.replace(/^.*?node_modules\//, '')}`)
}
