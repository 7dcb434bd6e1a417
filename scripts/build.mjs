// Builds dist/. With no argument, everything but the type declarations, which are slow.
//
//   node scripts/build.mjs [script] [worker] [browser] [chunks] [node] [yjs] [react] [hls] [cli] [demo] [--types]
import { readdirSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { basename } from 'node:path'
import { parseArgs } from 'node:util'
import { build } from 'esbuild'
import { hlsBundles, reactBundles, yjsBundles } from './build/bindings.mjs'
import { bundles } from './build/bundles.mjs'
import { buildChunks } from './build/chunks.mjs'
import { noticesFor } from './build/notices.mjs'
import { publish } from './build/publish.mjs'
import { root } from './root.mjs'

async function bundle(options, mode) {
  const { outputFiles, metafile } = await build({ ...options, metafile: true })
  const [code, map] = ['js', '.map'].map((end) => outputFiles.find(({ path }) => path.endsWith(end)))
  if (map) publish(map.path, map.text)
  const link = map ? `//# sourceMappingURL=${basename(map.path)}\n` : ''
  publish(options.outfile, code.text + noticesFor(metafile) + link, mode)
}

const targets = {
  script: () => bundle(bundles.script),
  async worker() {
    await bundle(bundles.worker)
    publish('dist/seedmesh-worker.cjs', readFileSync(`${root}dist/seedmesh-worker.js`))
    for (const end of ['d.ts', 'd.cts']) publish(`dist/seedmesh-worker.${end}`, 'export {}\n')
  },
  async browser() {
    await bundle(bundles.browser)
    publish('dist/browser.cjs', readFileSync(`${root}scripts/build/browser.cjs`))
  },
  chunks: buildChunks,
  yjs: () => Promise.all(yjsBundles.map((options) => bundle(options))),
  react: () => Promise.all(reactBundles.map((options) => bundle(options))),
  hls: () => Promise.all(hlsBundles.map((options) => bundle(options))),
  cli: () => bundle(bundles.cli, 0o755),
  async node() {
    await bundle(bundles.node)
    // Named one by one, since `export *` from CommonJS leaves Node and bundlers to guess the names.
    const names = Object.keys(createRequire(root)('./dist/node.cjs')).join(', ')
    publish('dist/node.js', `import seedmesh from './node.cjs'\n\nexport const { ${names} } = seedmesh\n`)
  },
  // The demo is served as it is written.
  demo() {
    for (const name of readdirSync(`${root}demo-web`)) {
      publish(`dist/demo/${name}`, readFileSync(`${root}demo-web/${name}`))
    }
  },
}

const { values, positionals } = parseArgs({ allowPositionals: true, options: { types: { type: 'boolean' } } })
const unknown = positionals.find((name) => !Object.hasOwn(targets, name))
if (unknown) {
  console.error(`There is no target "${unknown}". Choose from: ${Object.keys(targets).join(', ')}.`)
  process.exit(2)
}

const jobs = (positionals.length ? positionals : Object.keys(targets)).map((name) => [name, targets[name]])
if (values.types) jobs.push(['types', async () => (await import('./build/declarations.mjs')).declare()])
await Promise.all(
  jobs.map(async ([name, job]) => {
    try {
      await job()
    } catch (error) {
      // esbuild has printed its own errors.
      console.error(`Could not build "${name}".`, error.errors ? '' : error)
      process.exitCode = 1
    }
  }),
)
