import { WAIT_OPTIONS, type WaitOptions } from '../../base/async/calls.ts'
import type { Cancel } from '../../base/clock.ts'
import { encodeKey } from '../../base/keys.ts'
import { checkOptions } from '../../base/option-names.ts'
import type { Doc, DocEvents, DocPatch, DocState, DocValue, FieldMeta } from '../api.ts'
import { MAX_VALUE_BYTES } from '../model/limits.ts'
import type { LwwMap } from '../model/lww-map.ts'
import { newestFirst, type Update } from '../model/update.ts'
import { type Change, encodeChange, encodePatch, inField, valueTooLarge } from '../model/value-codec.ts'
import { DocView } from './doc-view.ts'
import { type Fields, PlainFields, SealedFields } from './fields.ts'
import { Handle, type Opened, refuseOptions } from './handle.ts'
import { checkPath, NestedFields } from './nested-fields.ts'
import type { DocSchema } from './schema.ts'

interface Write {
  update: Update
  pending: boolean
}

/** One call's changes as they were planned, and as the replica stores them. */
interface Prepared {
  planned: Change[]
  draft: { changes: Change[]; parents: string[] }
}

/** One opening of a doc. It reads through three layers: `Fields` decodes, `NestedFields` joins paths, `DocView` checks. */
export class DocHandle extends Handle<DocEvents> implements Doc {
  readonly #fields: Fields
  readonly #nested: NestedFields
  readonly #view: DocView
  /** Once it is closed: the write that gave each field its value. */
  #lastWrites: Map<string, Write | undefined> | undefined

  constructor(opened: Opened<LwwMap>) {
    super(opened)
    const schema = opened.schema as DocSchema | undefined
    const { cipher } = this.policy
    const { overlay, events } = opened.doc
    this.#fields = cipher
      ? new SealedFields(overlay, cipher, () => this.reportUnreadable())
      : new PlainFields(overlay)
    this.#nested = new NestedFields(this.#fields, overlay)
    this.#view = new DocView(this.#nested, schema, (error) => this.reportMismatch(error))
    this.cancels.push(events.on('merged', (updates) => this.#show(this.#nested.reorder(updates))))
  }

  async start(): Promise<Doc> {
    if (!this.follows) this.follow(undefined)
    return this.face<Doc>(['state', 'get', 'meta', 'update', 'set', 'discard', 'subscribe'])
  }

  get state(): DocState {
    return this.#view.state
  }

  get(field: string): DocValue | undefined {
    if (!this.#lastWrites) return this.#view.get(field)
    return Object.hasOwn(this.state, field) ? this.state[field] : undefined
  }

  meta(field: string): FieldMeta | undefined {
    const write = this.#lastWrites ? this.#lastWrites.get(field) : this.#writeOf(field)
    return (
      write && {
        author: encodeKey('author', write.update.author),
        time: write.update.timeMs,
        pending: write.pending,
      }
    )
  }

  subscribe(fn: (state: DocState, changedFields: readonly string[]) => void, options?: unknown): Cancel {
    refuseOptions(options, 'subscribe')
    const call = this.guarded(fn)
    const off = this.events.on('change', (fields) => call(this.state, fields))
    call(this.state, Object.keys(this.state))
    return off
  }

  update(patch: DocPatch, options?: WaitOptions): Promise<void> {
    return this.#submit('update', options, () => this.#prepare(encodePatch(patch)))
  }

  set(path: readonly string[], value: unknown, options?: WaitOptions): Promise<void> {
    return this.#submit('set', options, () => {
      const [field, ...keys] = checkPath(path)
      return this.#prepare([inField(field, () => encodeChange(field, value))], keys)
    })
  }

  async discard(options?: WaitOptions): Promise<DocPatch[]> {
    // A patch cannot name a path, so it has the whole field as it showed.
    const shown = new Map([...this.#nested.withPaths()].map((it) => [it, this.#nested.get(it)]))
    return this.discardAs(options, ({ entries }) => {
      const written = entries.flatMap((it) => this.#nested.decode(it))
      return Object.fromEntries(written.map(([it, value]) => [it, shown.has(it) ? shown.get(it) : value]))
    })
  }

  protected onChange(fields: ReadonlySet<string>): void {
    this.#show(this.#nested.refresh(fields))
  }

  protected override onClose(): void {
    const names = Object.keys(this.state)
    this.#lastWrites = new Map(names.map((name) => [name, this.#writeOf(name)]))
  }

  #show(fields: readonly string[]): void {
    const changed = fields.length > 0 ? this.#view.refresh(fields) : fields
    if (changed.length > 0) this.emitChange(Object.freeze(changed))
  }

  /** Apps make thousands of calls in one go, so this and `#submit` allocate as little as they can. */
  #prepare(given: readonly Change[], keys?: readonly string[]): Prepared {
    const { publicKey } = this.doc.deps.author.signer
    const prepared: Prepared = { planned: [], draft: { changes: [], parents: [] } }
    for (const change of given) {
      const plan = inField(change.field, () => {
        const plan = this.#nested.plan(change, keys)
        for (const it of plan.changes) {
          const stored = this.#fields.toStored(it, publicKey)
          if (stored.value.length > MAX_VALUE_BYTES) throw valueTooLarge()
          prepared.planned.push(it)
          prepared.draft.changes.push(stored)
        }
        return plan
      })
      this.#view.check(change.field, keys, plan)
      for (const it of plan.parents) prepared.draft.parents.push(it)
    }
    return prepared
  }

  async #submit(name: string, options: WaitOptions | undefined, prepare: () => Prepared): Promise<void> {
    this.checkWritable()
    const { planned, draft } = prepare()
    if (planned.length === 0) return void checkOptions(options, WAIT_OPTIONS, name)
    const done = this.#nested.expect(planned)
    try {
      await this.write(name, options, draft)
    } finally {
      done()
    }
  }

  #writeOf(field: string): Write | undefined {
    const updates = this.#view.get(field) === undefined ? [] : this.#nested.updatesOf(field)
    if (updates.length === 0) return undefined
    const update = updates.reduce((a, b) => (newestFirst(a, b) <= 0 ? a : b))
    return { update, pending: updates.some((it) => this.doc.overlay.isPending(it)) }
  }
}
