import { generateDtsBundle } from 'dts-bundle-generator'
import { root } from '../root.mjs'
import { bundles } from './bundles.mjs'
import { publish } from './publish.mjs'

/** Writes one declaration file for each runtime. */
export function declare() {
  const output = { noBanner: true, exportReferencedTypes: false }
  const [node, browser] = generateDtsBundle(
    [bundles.node, bundles.browser].map(({ entryPoints }) => ({ filePath: root + entryPoints[0], output })),
    { preferredConfigPath: `${root}scripts/build/tsconfig.declarations.json` },
  ).map(selfContained)
  publish('dist/browser.d.ts', browser)
  publish('dist/node.d.cts', node)
  publish('dist/node.d.ts', "export * from './node.cjs'\n")
}

/** Users have neither our bundled dependencies' types nor, in a browser project, Node's. */
function selfContained(declarations) {
  const leak = declarations.match(/^import .*|^\/\/\/ <reference types.*|^[^*]*?\bimport\(["'].*/m)
  if (leak) throw new Error(`A public type depends on another package: ${leak[0].split('\n').at(-1)}`)
  return `/// <reference lib="esnext.disposable" />\n${declarations}`
}
