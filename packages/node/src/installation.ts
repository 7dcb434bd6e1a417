import { readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

/** The copy of the package that this code runs from. */
export interface Installation {
  version: string
  /** Where the built script and the demo page are. */
  distDirectory: string
}

/** Undefined where an app's bundler has moved this code out of the package. */
export function findInstallation(): Installation | undefined {
  if (!import.meta.url?.startsWith('file:')) return undefined
  for (let at = dirname(fileURLToPath(import.meta.url)); at !== dirname(at); at = dirname(at)) {
    try {
      const { name, version } = JSON.parse(readFileSync(join(at, 'package.json'), 'utf8'))
      if (name === 'seedmesh') return { version, distDirectory: join(at, 'dist') }
    } catch {
      // Most directories have no package.json.
    }
  }
  return undefined
}
