// Moves code that a page's first byte does not need out of a bundler's first chunk. The sources keep their static
// imports, because a simulation on a fake clock cannot wait for a real `import()`.
import { root } from '../root.mjs'

const CORE = `${root}packages/core/src/`

/**
 * Modules that are loaded together, by the first call of a function in `async`, or with docs. The exports in
 * `sync` are undefined until then, so each must be used only after one of those.
 */
const EXTRAS = [
  { filter: /\/diagnostics\/collect\.ts$/, path: `${CORE}nat/diagnostics/collect.ts`, async: ['diagnose'] },
  { filter: /\/folder\/sources\.ts$/, path: `${CORE}files/folder/sources.ts`, async: ['sourcesOf'] },
  { filter: /\/folder\/put-folder\.ts$/, path: `${CORE}files/folder/put-folder.ts`, sync: ['FolderPut'] },
  { filter: /^mrmime$/, path: 'mrmime', sync: ['lookup'] },
  {
    filter: /\/read-folder\.ts$/,
    path: `${CORE}files/folder/read-folder.ts`,
    async: ['readIndex', 'readRows', 'statFolder'],
  },
  { filter: /^@noble\/hashes\/scrypt\.js$/, path: '@noble/hashes/scrypt.js', async: ['scryptAsync'] },
  { filter: /^\.\/aes\.ts$/, path: `${root}packages/browser/src/aes.ts`, sync: ['gcm'] },
]

const namesOf = (kind) => EXTRAS.flatMap((extra) => extra[kind] ?? [])

const MODULES = {
  extras: EXTRAS.map(
    ({ path, async = [], sync = [] }) => `export { ${[...async, ...sync]} } from ${JSON.stringify(path)}`,
  ).join('\n'),
  'stand-ins': `let extras
    export let ${namesOf('sync')}
    export const loadExtras = async () => ({ ${namesOf('sync')} } = extras = await import('on-demand:extras'))
    const forward = (name) => async (...args) => (extras ?? (await loadExtras()))[name](...args)
    export const ${namesOf('async').map((name) => `${name} = forward('${name}')`)}`,
  docs: `import { loadExtras } from 'on-demand:stand-ins'
    import { docsOnDemand } from ${JSON.stringify(`${CORE}live/on-demand.ts`)}
    const load = () => Promise.all([import(${JSON.stringify(`${CORE}live/index.ts`)}), loadExtras()])
    export const createDocs = (deps) => docsOnDemand(deps, async () => (await load())[0].createDocs)`,
}

export const onDemand = {
  name: 'on-demand',
  setup(build) {
    const virtual = (path) => ({ path, namespace: 'on-demand' })
    build.onResolve({ filter: /^on-demand:/ }, ({ path }) => virtual(path.split(':')[1]))
    build.onResolve({ filter: /^\.\/live\/index\.ts$/ }, () => virtual('docs'))
    for (const { filter } of EXTRAS) {
      build.onResolve({ filter }, ({ namespace, kind }) =>
        namespace === 'file' && kind === 'import-statement' ? virtual('stand-ins') : undefined,
      )
    }
    build.onLoad({ filter: /./, namespace: 'on-demand' }, ({ path }) => ({
      contents: MODULES[path],
      resolveDir: root,
    }))
  },
}
