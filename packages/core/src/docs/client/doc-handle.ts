import type { WaitOptions } from '../../base/async/calls.ts'
import type { Cancel } from '../../base/clock.ts'
import { encodeKey } from '../../base/keys.ts'
import type { Doc, DocPatch, DocState, DocValue, FieldMeta } from '../api.ts'
import type { LwwMap } from '../model/lww-map.ts'
import type { Update } from '../model/update.ts'
import { encodePatch } from '../model/value-codec.ts'
import { type Fields, PlainFields, SealedFields } from './fields.ts'
import { Handle, type Opened, refuseOptions } from './handle.ts'

/** One opening of a doc. */
export class DocHandle extends Handle<readonly string[]> implements Doc {
  readonly #fields: Fields
  /** Every field's name, sorted when a snapshot is built, so that all replicas list them alike. */
  readonly #names: string[] = []
  readonly #named = new Set<string>()
  #state: DocState | undefined
  /** Once it is closed: the write that gave each field its value. */
  #lastWrites: Map<string, Update | undefined> | undefined

  constructor(opened: Opened<LwwMap>) {
    super(opened)
    const { cipher } = this.policy
    this.#fields = cipher
      ? new SealedFields(opened.state, cipher, () => this.reportUnreadable())
      : new PlainFields(opened.state)
  }

  async start(): Promise<Doc> {
    if (!this.follows) this.follow(undefined)
    return this.face<Doc>(['state', 'get', 'meta', 'update', 'subscribe'])
  }

  get state(): DocState {
    if (this.#state) return this.#state
    const fields = this.#fields
    if (this.#names.length < fields.names.size) {
      for (const name of fields.names.keys())
        if (this.#named.size < this.#named.add(name).size) this.#names.push(name)
      this.#names.sort()
    }
    const present = this.#names.map((name) => [name, fields.get(name)])
    // fromEntries keeps "__proto__" as plain data.
    this.#state = Object.freeze(Object.fromEntries(present.filter(([, value]) => value !== undefined)))
    return this.#state as DocState
  }

  get(field: string): DocValue | undefined {
    if (!this.#lastWrites) return this.#fields.get(field)
    return Object.hasOwn(this.state, field) ? this.state[field] : undefined
  }

  meta(field: string): FieldMeta | undefined {
    const update = this.#lastWrites ? this.#lastWrites.get(field) : this.#fields.entryOf(field)?.update
    return update && { author: encodeKey('author', update.author), time: update.timeMs }
  }

  subscribe(fn: (state: DocState, changedFields: readonly string[]) => void, options?: unknown): Cancel {
    refuseOptions(options, 'subscribe')
    const call = this.guarded(fn)
    const off = this.events.on('change', (fields) => call(this.state, fields))
    call(this.state, Object.keys(this.state))
    return off
  }

  async update(patch: DocPatch, options?: WaitOptions): Promise<void> {
    const { batcher, deps } = this.doc
    this.checkWritable()
    const changes = encodePatch(patch, (change) =>
      this.#fields.toStored(change, deps.author.signer.publicKey),
    )
    await this.write('update', options, async (signal) => {
      if (changes.length > 0) await batcher.write({ changes }, signal)
    })
  }

  protected onChange(fields: ReadonlySet<string>): void {
    const names = this.#fields.refresh(fields)
    if (names.length === 0) return
    this.#state = undefined
    this.emitChange(Object.freeze(names))
  }

  protected override onClose(): void {
    const names = Object.keys(this.state)
    this.#lastWrites = new Map(names.map((name) => [name, this.#fields.entryOf(name)?.update]))
  }
}
