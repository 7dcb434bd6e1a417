import { PAGE_BYTES } from '../live/model/limits.ts'
import type { Update } from '../live/model/update.ts'

/** As many of the updates, from the first on, as make one page. */
export function firstPage(updates: readonly Update[]): Update[] {
  let bytes = 0
  return updates.filter((update) => {
    const fits = bytes < PAGE_BYTES
    bytes += update.bytes.length
    return fits
  })
}
