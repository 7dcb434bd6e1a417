import { invalidArgument } from './errors.ts'

/** Refuses options that are not an object or have an unknown name, which is most often a typing slip. */
export function checkOptions<T extends object>(
  options: T | undefined,
  known: readonly string[],
  where: string,
): Partial<T> {
  if (options === undefined) return {}
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalidArgument(`The options of ${where} must be an object with any of: ${known.join(', ')}.`)
  }
  for (const name of Object.keys(options)) checkName(name, known, `option of ${where}`)
  return options
}

/**
 * Refuses a protection that is named and has no value, as in `password: process.env.UNSET`: to take
 * that as "left out" would run unprotected without a word. An empty list is its owner's to judge.
 */
export function checkProtections(options: object | undefined, names: readonly string[], where: string): void {
  for (const [name, value] of Object.entries(options ?? {})) {
    const isEmpty = value === '' || (value instanceof Uint8Array && value.length === 0)
    if (!names.includes(name) || !(isEmpty || value === undefined || value === null)) continue
    throw invalidArgument(
      `The option "${name}" of ${where} is ${isEmpty ? 'empty' : value}. Set the variable that it comes from, or leave the option out to do without it.`,
    )
  }
}

/** Refuses a name that is not one of `known`, and suggests the nearest. */
export function checkName(name: unknown, known: readonly string[], what: string): void {
  if (known.includes(name as string)) return
  const typed = String(name)
  const near = nearestName(typed, known)
  const hint = near ? `Did you mean "${near}"?` : `Use one of: ${known.join(', ')}.`
  throw invalidArgument(`"${typed}" is not a known ${what}. ${hint}`)
}

/** The one of `known` that `typed` may be a slip for. */
export function nearestName(typed: string, known: readonly string[]): string | undefined {
  return known.find((it) => looksLike(it.toLowerCase(), typed.toLowerCase()))
}

/** Whether the two differ only in one stretch of at most two characters. */
function looksLike(a: string, b: string): boolean {
  const shorter = Math.min(a.length, b.length)
  let head = 0
  while (head < shorter && a[head] === b[head]) head++
  let tail = 0
  while (head + tail < shorter && a.at(-1 - tail) === b.at(-1 - tail)) tail++
  return head + tail >= Math.max(2, Math.max(a.length, b.length) - 2)
}
