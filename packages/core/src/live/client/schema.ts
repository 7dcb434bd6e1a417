import { invalidArgument, type SeedmeshError } from '../../base/errors.ts'
import type { DocValue } from '../api.ts'
import { isPlain } from '../model/value-codec.ts'
import type { SchemaIssue, SchemaResult, StandardSchema } from '../schema-api.ts'

// Schemas judge what one handle shows and writes. They never reach a replica, so peers with different ones agree.

/** Each round drops all that the schema names. The bound is for one that names a single fault at a time. */
const MAX_ROUNDS = 100

/** A part of a field that is left out, and the first thing that the schema said of it. */
export interface Hidden {
  path: readonly string[]
  why: string
}

export type DocSchema = ReadonlyMap<string, StandardSchema>

export function checkLogSchema(given: unknown): StandardSchema | undefined {
  if (given === undefined || isSchema(given)) return given
  throw invalidArgument("A log's schema must be a Standard Schema, such as z.object({ text: z.string() }).")
}

export function checkDocSchema(given: unknown): DocSchema | undefined {
  if (given === undefined) return undefined
  if (isPlain(given) && !isSchema(given) && Object.values(given).every(isSchema))
    return new Map(Object.entries(given as Record<string, StandardSchema>))
  throw invalidArgument(
    "A doc's schema must have a Standard Schema for each field, as in { title: z.string() }.",
  )
}

/** A doc is read synchronously, so a schema that answers later fails, as does one that throws. */
export function validate(schema: StandardSchema, value: DocValue | undefined): SchemaResult {
  try {
    const result = schema['~standard'].validate(value)
    if (!('then' in result)) return result
    result.catch(() => {})
    return { issues: [{ message: 'The schema threw, or is asynchronous, which it must not be' }] }
  } catch (error) {
    return { issues: [{ message: `The schema threw ${error}` }] }
  }
}

/**
 * What a schema makes of a field, without the least that has to go. A bad property is dropped, and if its object
 * cannot do without it, the next round drops that. A field that has no value, or none left, gets the schema's default.
 */
export function salvage(
  schema: StandardSchema,
  stored: DocValue | undefined,
): { value: unknown; hidden: Hidden[] } {
  const hidden: Hidden[] = []
  let rest = stored
  for (let round = 1; ; round++) {
    const { value, issues } = validate(schema, rest)
    if (!issues) return { value, hidden }
    if (rest === undefined) return { value: undefined, hidden }
    const isLast = round === MAX_ROUNDS || issues.length === 0
    const found = isLast
      ? [{ path: [], why: describe(issues) }]
      : issues.map((it) => ({ path: presentPart(rest, keysOf(it)), why: describe([it]) }))
    for (const it of found) hidden.push(it)
    rest = without(
      rest,
      found.map((it) => it.path),
    )
  }
}

/** Throws if a write to `path` in a field, which turns `before` into `after`, would have anything hidden. */
export function checkWrite(
  schema: StandardSchema,
  [field, ...keys]: readonly string[],
  before: () => DocValue | undefined,
  after: DocValue | undefined,
): void {
  const { hidden } = salvage(schema, after)
  if (hidden.length === 0) return
  // What others have spoiled elsewhere in the field must not hold up this write.
  const known = new Set(salvage(schema, before()).hidden.map(idOf))
  const fault = hidden.find((it) => !known.has(idOf(it)) || keys.every((key, at) => it.path[at] === key))
  if (fault) throw mismatch(`The field ${JSON.stringify(field)}`, fault.why)
}

export function idOf({ path }: Hidden): string {
  return JSON.stringify(path)
}

export function mismatch(what: string, why: string): SeedmeshError {
  return invalidArgument(`${what} does not match the schema: ${why}`)
}

/** The first issue, and where it is. Both may quote another's text, so they are cut short. */
export function describe([issue]: readonly SchemaIssue[]): string {
  const where = issue?.path?.length ? `at ${JSON.stringify(keysOf(issue)).slice(0, 200)}, ` : ''
  return `${where}${issue?.message.slice(0, 200) ?? 'it gives no reason'}.`
}

/** ArkType's schemas are functions. */
function isSchema(given: unknown): given is StandardSchema {
  return typeof (given as StandardSchema | undefined)?.['~standard']?.validate === 'function'
}

function keysOf({ path = [] }: SchemaIssue): string[] {
  return Array.from(path, (it) => String(typeof it === 'object' ? it.key : it))
}

/** As much of a path as leads to something. */
function presentPart(root: unknown, keys: readonly string[]): readonly string[] {
  let value = root
  for (const [at, key] of keys.entries()) {
    if (!(isPlain(value) || Array.isArray(value)) || !Object.hasOwn(value, key)) return keys.slice(0, at)
    value = Reflect.get(value, key)
  }
  return keys
}

function without(value: DocValue, paths: readonly (readonly string[])[], depth = 0): DocValue | undefined {
  if (paths.some((it) => it.length === depth)) return undefined
  const byKey = new Map<string | undefined, (readonly string[])[]>()
  for (const path of paths) byKey.get(path[depth])?.push(path) ?? byKey.set(path[depth], [path])
  const kept = Object.entries(value as object).flatMap(([key, item]) => {
    const under = byKey.get(key)
    const rest = under ? without(item, under, depth + 1) : item
    return rest === undefined ? [] : [[key, rest]]
  })
  return Array.isArray(value) ? kept.map(([, item]) => item) : Object.fromEntries(kept)
}
