// What a bundler puts in an app's first chunk, and what it leaves for later.
import { gzipSync } from 'node:zlib'
import { bundleApp } from '../../scripts/build/first-chunk.mjs'

export default async function run() {
  const { files, first, firstChunkBytes } = await bundleApp()
  const later = [...files].filter(([name]) => !first.has(name))
  const laterBytes = later.reduce((sum, [, { code }]) => sum + gzipSync(code, { level: 9 }).length, 0)
  return [
    { name: "Vite's first chunk", unit: 'KB gzipped', value: firstChunkBytes / 1000, note: 'target: 55' },
    {
      name: 'loaded on demand',
      unit: 'KB gzipped',
      value: laterBytes / 1000,
      note: `${later.length} chunks`,
    },
  ]
}
