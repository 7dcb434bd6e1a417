import { cpSync } from 'node:fs'
import { join } from 'node:path'

/** An app outside the checkout into which `npm test` installed the package, with ./programs copied in. */
export function appInstalledFrom(source) {
  if (!process.env.INSTALLS)
    throw new Error('Installing needs the registry. Run this with: npm test -- package/')
  const folder = join(process.env.INSTALLS, source)
  cpSync(new URL('./programs', import.meta.url), folder, { recursive: true })
  return folder
}
