import { readFileSync } from 'node:fs'
import { root } from '../../../../scripts/root.mjs'

export function docsPage(name) {
  return readFileSync(`${root}docs/${name}`, 'utf8')
}

/** The first code block in that language on a page of the manual, so that a test runs what the page shows. */
export function docsExample(name, language) {
  return docsPage(name).split(`\`\`\`${language}\n`)[1].split('```')[0]
}
