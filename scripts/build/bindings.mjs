// The bindings to an app's own libraries, which are left out of them: two copies of Yjs or React do not mix. Each is
// built as both an ES module and CommonJS, since those libraries break if an app loads them as both.
import { root } from '../root.mjs'

export const yjsEntry = 'packages/yjs/src/index.ts'
export const reactEntry = 'packages/react/src/index.ts'
export const hlsEntry = 'packages/hls/src/index.ts'

export const hlsBundles = bundlesOf('hls', hlsEntry, {})
export const yjsBundles = bundlesOf('yjs', yjsEntry, { external: ['yjs', 'y-protocols'] })
export const reactBundles = bundlesOf('react', reactEntry, {
  external: ['react', 'seedmesh'],
  // A server component can then render PeerProvider.
  banner: { js: "'use client'" },
})

function bundlesOf(name, entry, options) {
  return Object.entries({ esm: 'js', cjs: 'cjs' }).map(([format, ending]) => ({
    absWorkingDir: root,
    entryPoints: [entry],
    outfile: `dist/${name}.${ending}`,
    format,
    platform: 'browser',
    target: 'es2022',
    bundle: true,
    write: false,
    legalComments: 'none',
    logLevel: 'warning',
    ...options,
  }))
}
