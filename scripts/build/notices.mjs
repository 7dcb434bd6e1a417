import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { root } from '../root.mjs'
import { contentsOf } from './contents.mjs'

const LICENCE_FILE = /^(licen[cs]e|copying)/i
const NOTICE_FILE = /^(notice|copyright)/i
const COPYRIGHT_LINE = /^\W*(copyright\s*(\(c\)|©|\d)|©).*$/gim
/** In a source file, a line that credits its authors, or those of code that was copied into it. */
const CREDIT_LINE =
  /^[ \t/*!]*(.{0,60}(copyright ?(\(c\)|©|\d{4})|\(c\) \d{4}|\bfrom .*\/licen[cs]e\b).{0,160})$/gim

const read = (...path) => readFileSync(resolve(root, ...path), 'utf8')

/** A closing comment that credits every package in a bundle, and gives each licence's terms once. */
export function noticesFor(metafile) {
  const contents = contentsOf(metafile)
  const folders = [...contents.keys()].filter((folder) => folder.includes('node_modules/'))
  const groups = new Map()
  for (const folder of ['.', ...folders.sort()]) {
    const terms = termsOf(folder)
    const wording = terms.toLowerCase().replace(/\W/g, '')
    const group = groups.get(wording) ?? { credits: new Set(), terms }
    groups.set(wording, group)
    group.credits.add(creditOf(folder, contents.get(folder)?.files ?? []))
  }
  const sections = [...groups.values()].map(({ credits, terms }) => `${[...credits].join('\n')}\n\n${terms}`)
  const text = sections.join('\n\n---\n\n').replaceAll('*/', '* /')
  return `\n/*! This file contains the following packages, under these licences.\n\n${text}\n*/\n`
}

function textOf(folder, pattern) {
  const names = readdirSync(resolve(root, folder)).filter((name) => pattern.test(name))
  return names
    .sort()
    .map((name) => read(folder, name))
    .join('\n')
}

/** The package, and every holder of a copyright that its licence or its bundled files name. */
function creditOf(folder, files) {
  const { name, version, license, author } = JSON.parse(read(folder, 'package.json'))
  // A module that the build has replaced by a stub has no file.
  const sources = files.filter((path) => existsSync(resolve(root, path))).map((path) => read(path))
  const lines = [
    ...((textOf(folder, LICENCE_FILE) || textOf(folder, /^readme/i)).match(COPYRIGHT_LINE) ?? []),
    ...sources.flatMap((source) => Array.from(source.matchAll(CREDIT_LINE), ([, line]) => line)),
    textOf(folder, NOTICE_FILE),
  ]
  const holders = new Set(lines.map((line) => line.replace(/\*\/\s*$/, '').trim()).filter(Boolean))
  if (holders.size === 0 && author) holders.add(`By ${author.name ?? author}`)
  return [`${name} ${version} (${license ?? 'see below'})`, ...holders].join('\n  ')
}

function termsOf(folder) {
  const { name, license } = JSON.parse(read(folder, 'package.json'))
  const own = textOf(folder, LICENCE_FILE)
  // Where a package offers a choice, MIT is taken: its terms stand under our own name.
  if (/^\(?(Apache-2\.0 OR MIT|MIT OR Apache-2\.0)\)?$/.test(license) || (license === 'MIT' && !own)) {
    return termsOf('.')
  }
  // The Apache licence must be passed on whole, and many packages ship only a pointer to it.
  const text =
    license === 'Apache-2.0' ? read('scripts/build/apache-2.0.txt') : own.replace(COPYRIGHT_LINE, '')
  if (!text) throw new Error(`${name} ships no text of its licence, so it cannot be bundled.`)
  return text
    .replace(/^\W*(the )?MIT licen[cs]e( \(MIT\))?\W*$/gim, '')
    .replace(/\s+/g, ' ')
    .trim()
}
