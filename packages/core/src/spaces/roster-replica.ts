import type { Crypto } from '../base/crypto.ts'
import { Emitter } from '../base/emitter.ts'
import { hasCode, type SeedmeshError } from '../base/errors.ts'
import type { LogList } from '../live/model/log-list.ts'
import { PERMANENT_LABEL } from '../live/model/log-record.ts'
import { type Update, valueBytes } from '../live/model/update.ts'
import type { ActiveDoc } from '../live/runtime/active-doc.ts'
import { Roster, type RosterEntry, readEntry } from './model/index.ts'

/** Undefined unless the update is an entry of a roster. Throws `UNSUPPORTED` for a newer format. */
export function entryOf(crypto: Crypto, { author, entries }: Update): RosterEntry | undefined {
  const [leaf, second] = entries
  return leaf?.field === PERMANENT_LABEL && !second ? readEntry(crypto, author, valueBytes(leaf)) : undefined
}

/**
 * Keeps a `Roster` in step with the replica of its log. A leaf's own entries count once they are acknowledged, since
 * one that is refused could not be taken out again. Only the first counts at once, so that creating works offline.
 */
export class RosterReplica {
  readonly roster: Roster
  readonly events = new Emitter<{ change: undefined }>()
  /** Set if an entry is of a newer format. It may be a removal, so the roster must not be relied on. */
  unsupported: SeedmeshError | undefined
  readonly #doc: ActiveDoc<LogList>

  /** `doc` must have its descriptor. This lasts as long as `doc` does, so make one for each. */
  constructor(doc: ActiveDoc<LogList>) {
    this.#doc = doc
    this.roster = new Roster(doc.key, doc.replica.descriptor?.owner as Uint8Array)
    doc.events.on('merged', (updates) =>
      this.#add(this.#read(updates.filter((it) => doc.replica.state?.updates.has(it.id)))),
    )
  }

  /** Reads what is stored. Later changes need no call. */
  async load(): Promise<void> {
    const { replica, outbox } = this.#doc
    await outbox.load()
    const first = this.#read(outbox.updates).filter((it) => it.operation.type === 'create')
    this.#add([...first, ...this.#read(await replica.updates())])
  }

  #add(entries: readonly RosterEntry[]): void {
    if (this.roster.add(entries)) this.events.emit('change', undefined)
  }

  #read(updates: readonly Update[]): RosterEntry[] {
    return updates.flatMap((update) => {
      try {
        return entryOf(this.#doc.deps.context.crypto, update) ?? []
      } catch (error) {
        if (!hasCode(error, 'UNSUPPORTED')) throw error
        this.unsupported = error
        return []
      }
    })
  }
}
