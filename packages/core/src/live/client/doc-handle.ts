import { WAIT_OPTIONS, type WaitOptions } from '../../base/async/calls.ts'
import type { Cancel } from '../../base/clock.ts'
import { encodeKey } from '../../base/keys.ts'
import { checkOptions } from '../../base/option-names.ts'
import type { Doc, DocEvents, DocPatch, DocState, DocValue, FieldMeta } from '../api.ts'
import type { LwwMap } from '../model/lww-map.ts'
import type { Update } from '../model/update.ts'
import { encodePatch } from '../model/value-codec.ts'
import { type Fields, PlainFields, SealedFields } from './fields.ts'
import { Handle, type Opened, refuseOptions } from './handle.ts'

interface Write {
  update: Update
  pending: boolean
}

/** One opening of a doc. */
export class DocHandle extends Handle<DocEvents> implements Doc {
  readonly #fields: Fields
  /** Every field's name, sorted when a snapshot is built, so that all replicas list them alike. */
  readonly #names: string[] = []
  readonly #named = new Set<string>()
  #state: DocState | undefined
  /** Once it is closed: the write that gave each field its value. */
  #lastWrites: Map<string, Write | undefined> | undefined

  constructor(opened: Opened<LwwMap>) {
    super(opened)
    const { cipher } = this.policy
    const { overlay } = opened.doc
    this.#fields = cipher
      ? new SealedFields(overlay, cipher, () => this.reportUnreadable())
      : new PlainFields(overlay)
  }

  async start(): Promise<Doc> {
    if (!this.follows) this.follow(undefined)
    return this.face<Doc>(['state', 'get', 'meta', 'update', 'discard', 'subscribe'])
  }

  get state(): DocState {
    if (this.#state) return this.#state
    const fields = this.#fields
    const known = this.#named.size
    for (const name of fields.names())
      if (this.#named.size < this.#named.add(name).size) this.#names.push(name)
    if (this.#named.size > known) this.#names.sort()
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

  async update(patch: DocPatch, options?: WaitOptions): Promise<void> {
    const { deps } = this.doc
    this.checkWritable()
    const changes = encodePatch(patch, (change) =>
      this.#fields.toStored(change, deps.author.signer.publicKey),
    )
    if (changes.length > 0) await this.write('update', options, { changes })
    else checkOptions(options, WAIT_OPTIONS, 'update')
  }

  async discard(options?: WaitOptions): Promise<DocPatch[]> {
    return this.discardAs(options, ({ entries }) =>
      Object.fromEntries(entries.flatMap((it) => this.#fields.decode(it))),
    )
  }

  protected onChange(fields: ReadonlySet<string>): void {
    const names = this.#fields.refresh(fields)
    if (names.length === 0) return
    this.#state = undefined
    this.emitChange(Object.freeze(names))
  }

  protected override onClose(): void {
    const names = Object.keys(this.state)
    this.#lastWrites = new Map(names.map((name) => [name, this.#writeOf(name)]))
  }

  #writeOf(field: string): Write | undefined {
    const update = this.#fields.entryOf(field)?.update
    return update && { update, pending: this.doc.overlay.isPending(update) }
  }
}
