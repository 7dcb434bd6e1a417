// The notices at the end of each bundle, against the files that the bundle itself says it was made from.
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { root } from '../../scripts/root.mjs'
import { expect, test } from '../support/fixtures.ts'

const read = (...path) => readFileSync(join(root, ...path), 'utf8')
const squeezed = (text) => text.replace(/\s+/g, ' ')
const TERMS = {
  MIT: 'The above copyright notice and this permission notice',
  'Apache-2.0': 'You must give any other recipients of the Work or Derivative Works a copy of this License',
  'BSD-2-Clause': 'Redistributions in binary form must reproduce',
  'BSD-3-Clause': 'Redistributions in binary form must reproduce',
}

const inComments = (name) =>
  Array.from(read('dist', name).matchAll(/^\/\/ (\S*node_modules\/\S+)$/gm), (it) => it[1])
const inSourceMap = (name) =>
  JSON.parse(read('dist', `${name}.map`)).sources.map((path) => join('dist', dirname(name), path))
const inChunks = () =>
  readdirSync(join(root, 'dist/chunks'))
    .filter((name) => name.endsWith('.js.map'))
    .flatMap((name) => inSourceMap(`chunks/${name.slice(0, -4)}`))
    .concat(inSourceMap('seedmesh.mjs'))

for (const [name, sourcesOf] of Object.entries({
  // It has no source map, and is the chunks' code in one file.
  'seedmesh.js': inChunks,
  'browser.js': inSourceMap,
  'chunks/index.js': inChunks,
  'node.cjs': inComments,
  'cli.js': inComments,
})) {
  test(`${name} names every package and copyright in it, with the terms in full`, () => {
    const sections = read('dist', name).split('/*! This file contains')[1].split('\n---\n').map(squeezed)
    const files = sourcesOf(name).filter(
      (path) => path.includes('node_modules/') && existsSync(join(root, path)),
    )
    const folderOf = (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)[0]
    expect(files).toContainEqual(expect.stringContaining('vendor/base-x'))
    expect(files).toContainEqual(expect.stringContaining('/cborg/'))

    const missing = [...new Set(files.map(folderOf))].flatMap((folder) => {
      const { name, version, license } = JSON.parse(read(folder, 'package.json'))
      const section = sections.find((it) => it.includes(` ${name} ${version} (`)) ?? ''
      const licences = readdirSync(join(root, folder)).filter((it) => /^licen[cs]e/i.test(it))
      const texts = [
        ...licences.map((it) => join(folder, it)),
        ...files.filter((it) => folderOf(it) === folder),
      ]
      const holders = texts.flatMap((path) => read(path).match(/Copyright\W+(c\W+)?\d{4}[^*\r\n]*\w/g) ?? [])
      const terms = TERMS[/MIT/.test(license) ? 'MIT' : license] ?? 'Permission to use, copy, modify'
      return [terms, ...holders].filter((it) => !section.includes(squeezed(it))).map((it) => `${name}: ${it}`)
    })
    expect(missing).toEqual([])
  })
}
