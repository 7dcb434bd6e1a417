// The package in parts: dist/seedmesh.mjs, and in dist/chunks/ what that loads on demand. A page imports the first by
// its URL, and a bundler by way of dist/chunks/index.js.
//
// Rolldown makes them, since esbuild moves all that the entry shares with a part into further files. On a phone's
// link the entry would then take two round trips and several connections.
import { createHash } from 'node:crypto'
import { readdirSync, readFileSync, rmSync } from 'node:fs'
import { basename, posix, relative, resolve } from 'node:path'
import { rolldown } from 'rolldown'
import { INITIATOR, keepInitChannel } from '../../packages/core/src/transport/libp2p/patches/init-channel.mjs'
import { root } from '../root.mjs'
import { bundles } from './bundles.mjs'
import { noticesFor } from './notices.mjs'
import { publish } from './publish.mjs'

/** In packages/browser/src/script.ts. What replaces it has the same length, so the source map stays right. */
const UNSTAMPED = 'seedmesh-build-000000000000'
const PUBLIC_NAMES = 'createPeer, SeedmeshError, storageKey'

/** Has each `import()` ask at once for all that its chunk imports, which a browser would find a round trip later. */
const importTogether = {
  name: 'import-together',
  renderChunk(code, chunk, _options, { chunks }) {
    const folder = posix.dirname(chunk.fileName)
    const replaced = code.replace(/\bimport\("([^"]+)"\)/g, (call, path) => {
      const needed = new Set([posix.join(folder, path)])
      for (const name of needed)
        for (const it of chunks[name].imports) if (!chunks[it].isEntry) needed.add(it)
      const calls = [...needed].map((name) => `import("./${posix.relative(folder, name)}")`)
      return calls.length === 1 ? call : `Promise.all([${calls}]).then(([part]) => part)`
    })
    // No line moves, so the source map holds.
    return { code: replaced, map: null }
  },
}

/**
 * Names a module's chunk. A browser makes six requests to a host at once, and Rolldown would make a chunk for each set
 * of parts that share something. So a first read needs the entry alone, and a first doc two chunks more: its own
 * code, and what that shares with the parts that every page loads.
 */
function firstChunks() {
  let docs, entry, others
  return (id, graph) => {
    const reach = (...paths) => {
      const ids = new Set(paths.map((path) => resolve(root, 'packages', path)))
      for (const each of ids) for (const it of graph.getModuleInfo(each).importedIds) ids.add(it)
      return ids
    }
    entry ??= reach('browser/src/index.ts')
    docs ??= reach('core/src/live/index.ts')
    others ??= reach(
      'core/src/leaf-network.ts',
      'core/src/leaf-transfers.ts',
      'browser/src/transport/index.ts',
    )
    // The second are Rolldown's own helpers.
    if (entry.has(id) || id.startsWith('\0')) return 'seedmesh'
    if (!docs.has(id)) return null
    return others.has(id) ? 'common' : 'docs'
  }
}

/** Resolves to the files, the entry first, and to a list of their sources in the shape of esbuild's metafile. */
export async function bundleChunks() {
  const build = await rolldown({
    cwd: root,
    input: bundles.browser.entryPoints[0],
    platform: 'browser',
    transform: { target: 'es2022' },
    plugins: [
      importTogether,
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
    codeSplitting: {
      includeDependenciesRecursively: false,
      groups: [{ debugName: 'first', name: firstChunks() }],
    },
    comments: false,
    minify: true,
    sourcemap: true,
  })
  await build.close()
  const chunks = output.filter(({ type }) => type === 'chunk')
  if (chunks[0].imports.length > 0)
    throw new Error(`The entry must be one file, but imports ${chunks[0].imports}.`)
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
