import { lookup } from 'mrmime'
import { isMediaType, UNKNOWN_TYPE } from '../media-type.ts'

/** The media type that a file's extension stands for. */
export function typeByName(path: string): string {
  const type = lookup(/[^/]\.(\w+)$/.exec(path)?.[1] ?? '')
  // The table is a plain object, so "a.constructor" finds a function.
  return isMediaType(type) ? type : UNKNOWN_TYPE
}
