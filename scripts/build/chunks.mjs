// The package in parts: dist/seedmesh.mjs, and in dist/chunks/ what that loads on demand. A page imports the first by
// its URL, and a bundler by way of dist/chunks/index.js.
//
// Rolldown makes them, since esbuild moves all that the entry shares with a part into further files. On a phone's
// link the entry would then take two round trips and several connections.
import { createHash } from 'node:crypto'
import { readdirSync, readFileSync, rmSync } from 'node:fs'
import { basename, relative } from 'node:path'
import { rolldown } from 'rolldown'
import { INITIATOR, keepInitChannel } from '../../packages/core/src/transport/libp2p/patches/init-channel.mjs'
import { root } from '../root.mjs'
import { bundles } from './bundles.mjs'
import { noticesFor } from './notices.mjs'
import { publish } from './publish.mjs'

/** In packages/browser/src/script.ts. What replaces it has the same length, so the source map stays right. */
const UNSTAMPED = 'seedmesh-build-000000000000'
const PUBLIC_NAMES = 'createPeer, SeedmeshError, storageKey'

/** Resolves to the files, the entry first, and to a list of their sources in the shape of esbuild's metafile. */
export async function bundleChunks() {
  const build = await rolldown({
    cwd: root,
    input: bundles.browser.entryPoints[0],
    platform: 'browser',
    transform: { target: 'es2022' },
    plugins: [
      {
        name: 'init-channel',
        load: { filter: { id: INITIATOR }, handler: (id) => keepInitChannel(readFileSync(id, 'utf8')) },
      },
    ],
    // The parts import what they share with the entry from the entry itself.
    preserveEntrySignatures: 'allow-extension',
  })
  const { output } = await build.generate({
    dir: 'dist',
    entryFileNames: 'seedmesh.mjs',
    chunkFileNames: ({ name, facadeModuleId }) =>
      `chunks/${/^index$/.test(name) ? basename(`${facadeModuleId}/..`) : name}-[hash].js`,
    postBanner: ({ isEntry }) => (isEntry ? '/*! Seedmesh (MIT). All licences: chunks/index.js */' : ''),
    comments: false,
    minify: true,
    sourcemap: true,
  })
  await build.close()
  const chunks = output.filter(({ type }) => type === 'chunk')
  const outputs = chunks.map(({ fileName, modules }) => {
    const inputs = Object.entries(modules).map(([id, it]) => [
      relative(root, id),
      { bytesInOutput: it.renderedLength },
    ])
    return [fileName, { inputs: Object.fromEntries(inputs) }]
  })
  return { output, chunks, metafile: { outputs: Object.fromEntries(outputs) } }
}

export async function buildChunks() {
  const { output, chunks, metafile } = await bundleChunks()
  const hash = createHash('sha256')
    .update(chunks.map(({ code }) => code).join())
    .digest('hex')
  const stamp = UNSTAMPED.replace(/0+$/, (zeros) => hash.slice(0, zeros.length))
  // The entry last, so that a running gateway never names a chunk that is not there.
  for (const { fileName, code, source } of output.toReversed())
    publish(`dist/${fileName}`, code?.replace(UNSTAMPED, stamp) ?? source)
  publish(
    'dist/chunks/index.js',
    `export { ${PUBLIC_NAMES} } from '../seedmesh.mjs'\n${noticesFor(metafile)}`,
  )
  // A chunk is named for its content, so an earlier build's would stay for ever.
  const current = new Set(['index.js', ...output.map(({ fileName }) => basename(fileName))])
  for (const name of readdirSync(`${root}dist/chunks`))
    if (!current.has(name)) rmSync(`${root}dist/chunks/${name}`, { force: true })
}
