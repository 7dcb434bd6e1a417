import { invalidArgument, type SeedmeshError } from '../../base/errors.ts'
import type { DocState, DocValue } from '../api.ts'
import type { StandardSchema } from '../schema-api.ts'
import type { NestedFields, Planned } from './nested-fields.ts'
import { checkWrite, type DocSchema, idOf, mismatch, salvage } from './schema.ts'
import { share } from './share.ts'

/** The values that one handle shows of a doc: its fields, through its schema if it has one. */
export class DocView {
  readonly #fields: NestedFields
  readonly #schema: DocSchema | undefined
  readonly #onMismatch: (error: SeedmeshError) => void
  /** The values that had to be built, from paths or by the schema. */
  readonly #built = new Map<string, DocValue | undefined>()
  /** What is hidden of each field, so that a fault is reported once. */
  readonly #hidden = new Map<string, Set<string>>()
  /** Every field's name, sorted when a snapshot is built, so that all replicas list them alike. */
  readonly #names: string[] = []
  readonly #named = new Set<string>()
  #state: DocState | undefined

  constructor(
    fields: NestedFields,
    schema: DocSchema | undefined,
    onMismatch: (error: SeedmeshError) => void,
  ) {
    this.#fields = fields
    this.#schema = schema
    this.#onMismatch = onMismatch
    this.refresh([...(schema?.keys() ?? fields.withPaths())])
  }

  get state(): DocState {
    if (this.#state) return this.#state
    const known = this.#named.size
    for (const name of this.#schema?.keys() ?? this.#fields.names())
      if (this.#named.size < this.#named.add(name).size) this.#names.push(name)
    if (this.#named.size > known) this.#names.sort()
    const present = this.#names.map((name) => [name, this.get(name)])
    // fromEntries keeps "__proto__" as plain data.
    this.#state = Object.freeze(Object.fromEntries(present.filter(([, value]) => value !== undefined)))
    return this.#state as DocState
  }

  get(field: string): DocValue | undefined {
    return this.#schema || this.#built.has(field) ? this.#built.get(field) : this.#fields.get(field)
  }

  /** Takes the fields whose entries changed, and returns those that now show something else. */
  refresh(fields: readonly string[]): string[] {
    const changed = [...new Set(fields)].filter((it) => this.#rebuild(it))
    if (changed.length > 0) this.#state = undefined
    return changed
  }

  /** Throws if the schema does not allow a write. */
  check(field: string, keys: readonly string[] | undefined, { before, after }: Planned): void {
    if (!this.#schema) return
    const schema = this.#schema.get(field)
    if (!schema) throw invalidArgument(`The schema has no field ${JSON.stringify(field)}.`)
    checkWrite(schema, [field, ...(keys ?? [])], before, after())
  }

  #rebuild(field: string): boolean {
    const schema = this.#schema?.get(field)
    if (this.#schema && !schema) return false
    if (!schema && !this.#fields.hasPaths(field)) return true
    const stored = this.#fields.get(field)
    const isFirst = !this.#built.has(field)
    const before = this.#built.get(field)
    const value = share(before, schema ? this.#salvage(field, schema, stored) : stored)
    this.#built.set(field, value as DocValue | undefined)
    return isFirst || value !== before
  }

  #salvage(field: string, schema: StandardSchema, stored: DocValue | undefined): unknown {
    const { value, hidden } = salvage(schema, stored)
    const known = this.#hidden.get(field)
    const fault = hidden.find((it) => !known?.has(idOf(it)))
    this.#hidden.set(field, new Set(hidden.map(idOf)))
    if (fault)
      this.#onMismatch(
        mismatch(`A value in the field ${JSON.stringify(field)} is left out, as it`, fault.why),
      )
    return value
  }
}
