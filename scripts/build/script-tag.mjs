// The script-tag bundle is one file that every visitor downloads, so it gets two steps that only save bytes.
import { readFileSync } from 'node:fs'
import { build } from 'esbuild'
import { minifySync } from 'rolldown/utils'
import { bundles } from './bundles.mjs'

/** In one file, `import()` saves nothing, and esbuild would wrap every module that it reaches in a function. */
const importEagerly = {
  name: 'import-eagerly',
  setup(build) {
    build.onLoad({ filter: /packages[\\/]\w+[\\/]src[\\/].*\.ts$/ }, ({ path }) => {
      const imports = []
      const source = readFileSync(path, 'utf8').replace(/(?<!typeof )\bimport\(('[^']+')\)/g, (_, from) => {
        imports.push(`import * as eager${imports.length} from ${from}\n`)
        return `Promise.resolve(eager${imports.length - 1})`
      })
      return { contents: source + imports.join(''), loader: 'ts' }
    })
  },
}

export async function buildScriptTag() {
  const { outputFiles, metafile } = await build({
    ...bundles.script,
    plugins: [importEagerly, ...bundles.script.plugins],
    metafile: true,
  })
  // Oxc's minifier, run after esbuild's, makes it 3% smaller when gzipped.
  const { code, errors } = minifySync('seedmesh.js', outputFiles[0].text, { compress: { target: 'es2022' } })
  if (errors.length > 0) throw new Error(`Could not minify the script: ${errors[0].message}`)
  return { code, metafile }
}
