import { invalidArgument } from './errors.ts'
import { checkOptions } from './option-names.ts'

const SIZE = /^(\d+(?:\.\d+)?|\.\d+)\s*(?:([kmgt])(i?))?(?:b|bytes?)?$/i

/** Reads a byte count, or text such as `500MB` (powers of 1000) or `2 GiB` (powers of 1024). */
export function parseSize(value: unknown, name: string): number {
  let bytes = typeof value === 'number' ? value : Number.NaN
  const match = typeof value === 'string' ? SIZE.exec(value.trim()) : null
  if (match) {
    const power = match[2] ? 'kmgt'.indexOf(match[2].toLowerCase()) + 1 : 0
    bytes = Number(match[1]) * (match[3] ? 1024 : 1000) ** power
  }
  if (bytes >= 0 && bytes <= Number.MAX_SAFE_INTEGER) return Math.round(bytes)
  const shown = typeof value === 'string' ? JSON.stringify(value) : String(value)
  throw invalidArgument(
    `${name} must be a number of bytes or a size such as "500MB" or "2GiB", not ${shown}.`,
  )
}

/** Reads an option that holds limits, each a whole number above zero or `Infinity`. One of bytes may be a size. */
export function readLimitsOf<Name extends string>(
  option: string,
  options: Partial<Record<NoInfer<Name>, number | string>> | undefined,
  defaults: Record<Name, number>,
): Record<Name, number> {
  const limits = { ...defaults }
  for (const [name, value] of Object.entries(checkOptions(options, Object.keys(defaults), option))) {
    if (value === undefined || value === null) continue
    const limit = /bytes/i.test(name) && value !== Infinity ? parseSize(value, `${option}.${name}`) : value
    if (typeof limit !== 'number' || Math.floor(limit) !== limit || limit < 1) {
      throw invalidArgument(
        `${option}.${name} must be a whole number above zero, not ${JSON.stringify(value)}.`,
      )
    }
    limits[name as Name] = limit
  }
  return limits
}

export function formatSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10))
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`
}
