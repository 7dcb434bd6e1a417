import { abortable, onAbort } from '../../base/async/abort.ts'
import type { Call, WaitOptions } from '../../base/async/calls.ts'
import { invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { appKindOf, isDoc, parseAppKey, type StorageKey } from '../../base/keys.ts'
import { encodeName, isPlain } from '../../live/model/value-codec.ts'
import type { SpaceItem, SpacePutOptions } from '../api.ts'
import { LIST_SIZES } from '../protocol.ts'
import { Catalogue, type Label } from './catalogue.ts'
import { type LeafSpace, ROSTER_LAG_MS } from './leaf-space.ts'
import { askList, isOnline } from './online.ts'
import { refuseSettled } from './open-doc.ts'
import type { SpaceParts } from './parts.ts'
import type { SpacePolicy } from './space-policy.ts'
import { Sweeper } from './sweeper.ts'

/** What one space holds: putting files in it, listing it, and erasing. */
export class Contents {
  readonly #parts: SpaceParts
  readonly #space: LeafSpace
  readonly #sweeper: Sweeper

  constructor(parts: SpaceParts, space: LeafSpace) {
    this.#parts = parts
    this.#space = space
    this.#sweeper = new Sweeper(parts, space)
  }

  /** Takes a doc or log that the app has opened by its name. If it is empty, its first write lists it. */
  opened(key: string, name: string): void {
    const { registry } = this.#parts
    const doc = registry.get(key)
    if (!doc || doc.overlay.layers.some((it) => it.updates.size > 0)) return
    const { replica } = doc
    const policy = replica.policy as SpacePolicy
    policy.beforeFirstWrite = () =>
      Catalogue.use(registry, this.#space, (it) => it.write(replica.key, { key, name }))
  }

  /** Has `put` store a file or a folder under the space's pin, and lists it. */
  async put<Options extends SpacePutOptions>(
    given: Options | undefined,
    defaultName: string | undefined,
    put: (options: Options | undefined) => Promise<string>,
  ): Promise<string> {
    const { registry, deps } = this.#parts
    const space = this.#space
    refuseSettled(given)
    const { name = defaultName, ...others } = given ?? {}
    if (name !== undefined && typeof name !== 'string') throw invalidArgument('name must be text.')
    if (name !== undefined) encodeName(name)
    this.#checkWriter()
    // What is no object is passed on as it is, to be refused.
    const key = await put(isPlain(given) ? (others as Options) : given)
    await Catalogue.use(registry, space, async (catalogue) => {
      await catalogue.write(parseAppKey(key).key, { key, name })
      if (given?.wait !== 'local')
        await deps.context.calls.run('put', given ?? {}, (call) => catalogue.flush(call))
    })
    return key
  }

  list(call: Call, options: WaitOptions): Promise<SpaceItem[]> {
    const { registry, deps } = this.#parts
    const space = this.#space
    space.checkMember()
    return Catalogue.use(registry, space, async (catalogue) => {
      const [sizes] = await Promise.all([this.#sizes(call, options), catalogue.follow(call, async () => {})])
      sizes?.delete(space.key)
      sizes?.delete(catalogue.key)
      const isListed = (key: StorageKey): boolean => !space.roster.erased.has(key)
      const pinned = [...(sizes?.keys() ?? [])].filter(isListed)
      const labels = await this.#labelsFor(pinned, catalogue, call)
      space.checkMember()
      // A member who was away may have sent the label of what was erased meanwhile.
      if (space.roster.mayWrite(deps.author.id))
        for (const key of labels.keys()) if (!isListed(key)) await catalogue.write(key)
      const itemOf = (stored: StorageKey): SpaceItem => ({
        kind: appKindOf(stored) as SpaceItem['kind'],
        name: labels.get(stored)?.name,
        key: labels.get(stored)?.key ?? stored,
        bytes: sizes ? (sizes.get(stored) ?? 0) : (deps.cache.peek(stored as never)?.bytes ?? 0),
      })
      return [...new Set([...labels.keys(), ...pinned])].filter(isListed).map(itemOf).sort(byName)
    })
  }

  async erase(text: unknown, call: Call): Promise<void> {
    const { registry, deps } = this.#parts
    const space = this.#space
    const { key, slice } = parseAppKey(text)
    if (key === space.key) throw invalidArgument('That is the key of the space itself. Use space.delete().')
    this.#checkWriter()
    await deps.gateways.whenJoined(call.signal)
    if (!space.roster.erased.has(key) && (slice || !(await this.#holds(key, call)))) {
      throw new SeedmeshError('NOT_FOUND', `${key} is not one of this space's contents().`)
    }
    await space.change(call, (editor) => editor.erase([key]))
    await this.#sweeper.sweep()
    await Catalogue.use(registry, space, async (catalogue) => {
      await catalogue.write(key)
      await catalogue.flush(call)
    })
    await deps.cache.purge()
  }

  async delete(call: Call): Promise<void> {
    const space = this.#space
    const off = space.doc.events.on('progress', call.progress)
    try {
      // The roster is erased before its last entry can be acknowledged.
      if (!space.roster.deleted)
        await space
          .change(call, (editor) => editor.delete())
          .catch((error) => space.roster.deleted || Promise.reject(error))
      await abortable(this.#sweeper.sweep(), call.signal)
    } finally {
      off()
    }
  }

  #checkWriter(): void {
    const { roster, doc } = this.#space
    this.#space.checkMember()
    if (!roster.mayWrite(doc.deps.author.id))
      throw new SeedmeshError('FORBIDDEN', "This author is not one of the space's writers.")
  }

  /** A doc that is open here counts before its first write. */
  async #holds(key: StorageKey, call: Call): Promise<boolean> {
    if (isDoc(key) && this.#parts.registry.get(key)?.replica.descriptor?.space === this.#space.key)
      return true
    return (await this.list(call, {})).some((it) => parseAppKey(it.key).key === key)
  }

  /** Undefined while no gateway can say. */
  async #sizes(call: Call, { timeoutMs }: WaitOptions): Promise<Map<StorageKey, number> | undefined> {
    const { deps } = this.#parts
    if (this.#space.isNew || !(await isOnline(deps, call, timeoutMs))) return undefined
    const items = await askList(deps, LIST_SIZES, { space: this.#space.key }, call)
    return new Map(items.map((it) => [it.key as StorageKey, it.bytes]))
  }

  /** A label is sent beside what it names, and may come a little after it. */
  async #labelsFor(keys: StorageKey[], catalogue: Catalogue, call: Call): Promise<Map<StorageKey, Label>> {
    let labels = catalogue.labels()
    const isWhole = (): boolean => keys.every((key) => labels.has(key))
    if (isWhole()) return labels
    const { promise, resolve, reject } = Promise.withResolvers<void>()
    const check = (): void => {
      labels = catalogue.labels()
      if (isWhole()) resolve()
    }
    const cancels = [
      catalogue.onChange(check),
      this.#parts.deps.context.clock.after(ROSTER_LAG_MS, resolve),
      onAbort(call.signal, reject),
    ]
    await catalogue
      .follow(call, () => promise)
      .finally(() => {
        for (const cancel of cancels) cancel()
      })
    return labels
  }
}

function byName(a: SpaceItem, b: SpaceItem): number {
  const [first, second] = [`${a.name ?? ''}\0${a.key}`, `${b.name ?? ''}\0${b.key}`]
  return first < second ? -1 : 1
}
