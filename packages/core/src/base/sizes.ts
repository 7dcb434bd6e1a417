import { invalidArgument } from './errors.ts'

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

export function formatSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10))
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`
}
