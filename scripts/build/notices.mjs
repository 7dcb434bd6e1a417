import { readdirSync, readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { root } from '../root.mjs'
import { contentsOf } from './contents.mjs'

const LICENCE_FILE = /^(licen[cs]e|copying|notice)/i
const COPYRIGHT_LINE = /^\W*(copyright\s+(\(c\)|©|\d)|©).*$/gim

/** A closing comment that credits every package in a bundle, and gives each licence's terms once. */
export function noticesFor(metafile) {
  const folders = [...contentsOf(metafile).keys()].filter((folder) => folder.includes('node_modules/'))
  const groups = new Map()
  for (const { credit, terms } of ['.', ...folders.sort()].map(readLicence)) {
    const wording = terms.toLowerCase().replace(/\W/g, '')
    const group = groups.get(wording) ?? { credits: new Set(), terms }
    groups.set(wording, group)
    group.credits.add(credit)
  }
  const sections = [...groups.values()].map(({ credits, terms }) => `${[...credits].join('\n')}\n\n${terms}`)
  const text = sections.join('\n\n---\n\n').replaceAll('*/', '* /')
  return `\n/*! This file contains the following packages, under these licences.\n\n${text}\n*/\n`
}

function readLicence(folder) {
  const read = (name) => readFileSync(resolve(root, folder, name), 'utf8')
  const { name, version, license } = JSON.parse(read('package.json'))
  const files = readdirSync(resolve(root, folder)).filter((file) => LICENCE_FILE.test(file))
  if (!license && files.length === 0) throw new Error(`${name} states no licence, so it cannot be bundled.`)
  const text = files.sort().map(read).join('\n')
  const holders = (text.match(COPYRIGHT_LINE) ?? []).map((line) => `\n  ${line.trim()}`).join('')
  const credit = `${name} ${version} (${license ?? 'see below'})${holders}`
  // Where a package offers a choice, MIT is taken: its terms stand under our own name.
  if (/^\(?(Apache-2\.0 OR MIT|MIT OR Apache-2\.0)\)?$/.test(license) || (license === 'MIT' && !text)) {
    return { credit, terms: readLicence('.').terms }
  }
  const terms = text
    .replace(COPYRIGHT_LINE, '')
    .replace(/^\W*(the )?MIT licen[cs]e( \(MIT\))?\W*$/gim, '')
    .replace(/\s+/g, ' ')
    .trim()
  return { credit, terms: terms || `These packages ship no licence text: see https://spdx.org/licenses/.` }
}
