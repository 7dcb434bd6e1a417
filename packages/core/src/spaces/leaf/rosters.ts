import type { DocKey } from '../../base/keys.ts'
import type { DocsContext } from '../../live/context.ts'
import type { DocDescriptor } from '../../live/model/descriptor.ts'
import { FixedWriters } from '../../live/model/fixed-writers.ts'
import type { LogList } from '../../live/model/log-list.ts'
import type { Update } from '../../live/model/update.ts'
import type { Membership, Verdict } from '../../live/model/write-policy.ts'
import type { ActiveDoc } from '../../live/runtime/active-doc.ts'
import { LOG } from '../../live/runtime/kinds.ts'
import type { DocRegistry } from '../../live/runtime/registry.ts'
import { hasValidProof } from '../model/index.ts'
import { entryOf } from '../roster-replica.ts'
import { appeal } from './appeal.ts'
import { LeafSpace } from './leaf-space.ts'

/** The spaces whose rosters are active at a leaf. Each is shared by its handles and its docs. */
export class Rosters {
  readonly #registry: DocRegistry
  readonly #onSpace: (space: LeafSpace) => void
  readonly #spaces = new WeakMap<ActiveDoc, { space: LeafSpace; loaded: Promise<void> }>()

  /** `onSpace` is given each before it is loaded. */
  constructor(registry: DocRegistry, onSpace: (space: LeafSpace) => void) {
    this.#registry = registry
    this.#onSpace = onSpace
  }

  /** A roster's log. The caller retains it at once. */
  open(key: DocKey): ActiveDoc<LogList> {
    return this.#registry.open(key, LOG)
  }

  get(key: string): LeafSpace | undefined {
    const doc = this.#registry.get(key)
    return doc && this.#spaces.get(doc)?.space
  }

  /** The space as far as it is here. Undefined if nothing of it is. */
  async read(doc: ActiveDoc<LogList>): Promise<LeafSpace | undefined> {
    await doc.replica.load()
    if (!doc.replica.descriptor) return undefined
    let entry = this.#spaces.get(doc)
    if (!entry) {
      const space = new LeafSpace(doc)
      this.#onSpace(space)
      entry = { space, loaded: space.load() }
      this.#spaces.set(doc, entry)
      entry.loaded.catch(() => this.#spaces.delete(doc))
    }
    await entry.loaded
    return entry.space
  }
}

/** A roster takes any entry that is signed, and a join only with its proof. Its fold decides which of them count. */
export class RosterPolicy extends FixedWriters {
  readonly #deps: DocsContext
  readonly #space: () => Promise<LeafSpace | undefined>
  /** Only gateways are shown a roster. */
  readonly membership: Membership = {
    lacksSecret: false,
    mayRead: () => false,
    onChange: () => () => {},
    admits: async () => false,
    whenKnown: async () => {},
    findStale: async () => [],
    appeal: async (...refused) => {
      const space = await this.#space()
      return space !== undefined && appeal(space, ...refused)
    },
  }

  constructor(deps: DocsContext, descriptor: DocDescriptor, space: () => Promise<LeafSpace | undefined>) {
    super(deps, descriptor)
    this.#space = space
    this.#deps = deps
  }

  override judge(fromOwnGateway: boolean): (update: Update) => Promise<Verdict> {
    const judge = super.judge(fromOwnGateway)
    return async (update) => {
      const verdict = await judge(update)
      return verdict === 'accept' && !(await this.#isProved(update)) ? 'refuse' : verdict
    }
  }

  async #isProved(update: Update): Promise<boolean> {
    const { crypto } = this.#deps.context
    try {
      const entry = entryOf(crypto, update)
      return entry !== undefined && (await hasValidProof(crypto, this.descriptor.key, entry))
    } catch {
      // It is of a newer format, and is stored so that the space is refused until this peer is upgraded.
      return true
    }
  }
}
