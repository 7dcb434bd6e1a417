import { readFileSync } from 'node:fs'
import { generateDtsBundle } from 'dts-bundle-generator'
import ts from 'typescript'
import { root } from '../root.mjs'
import { hlsEntry, reactEntry, yjsEntry } from './bindings.mjs'
import { bundles } from './bundles.mjs'
import { publish } from './publish.mjs'

/** Writes one declaration file for each runtime. */
export function declare() {
  const output = { noBanner: true, exportReferencedTypes: false }
  const entries = [bundles.node.entryPoints[0], bundles.browser.entryPoints[0], yjsEntry]
  const [node, browser, yjs] = generateDtsBundle(
    entries.map((entry) => ({ filePath: root + entry, output })),
    { preferredConfigPath: `${root}scripts/build/tsconfig.declarations.json` },
  )
  for (const ending of ['d.ts', 'd.cts']) publish(`dist/browser.${ending}`, selfContained(browser))
  publish('dist/node.d.cts', selfContained(node))
  // It may refer to Yjs, which an app that uses it has.
  selfContained(yjs.replace(/^import .* from ["'](yjs|y-protocols\/awareness)["'];?$/gm, ''))
  for (const ending of ['d.ts', 'd.cts']) publish(`dist/yjs.${ending}`, yjs)
  // These import the package's own types, so that a hook's `Doc` is the app's `Doc`.
  for (const [name, entry] of Object.entries({ react: reactEntry, hls: hlsEntry })) {
    const text = ts.transpileDeclaration(readFileSync(root + entry, 'utf8'), {}).outputText
    selfContained(text.replace(/^import .* from ["'](react|hls\.js|seedmesh)["'];?$/gm, ''))
    for (const ending of ['d.ts', 'd.cts']) publish(`dist/${name}.${ending}`, text)
  }
  publish('dist/node.d.ts', "export * from './node.cjs'\n")
}

/** Users have neither our bundled dependencies' types nor, in a browser project, Node's. */
function selfContained(declarations) {
  const leak = declarations.match(/^import .*|^\/\/\/ <reference types.*|^[^*]*?\bimport\(["'].*/m)
  if (leak) throw new Error(`A public type depends on another package: ${leak[0].split('\n').at(-1)}`)
  return `/// <reference lib="esnext.disposable" />\n${declarations}`
}
