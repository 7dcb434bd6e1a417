import type { AuthorId } from '../../base/keys.ts'
import { authorsIn, GENERATION_ID_BYTES, idOf, type Rotation, type Share } from './entry.ts'
import { advance, type Event } from './history.ts'

/** Opening a generation takes a step for each base behind it, so after so many it is wrapped afresh. */
export const MAX_BASES = 64

/** One secret of the space, and what the roster says of who holds it. */
export interface Generation {
  readonly id: string
  readonly event: Event
  readonly rotation: Rotation
  readonly base: Generation | undefined
  readonly bases: number
  /** Wraps that later entries have, by the author or invitation that they are for. */
  readonly shares: Map<AuthorId, Uint8Array[]>
}

/** The generations of a space's secret. Events are given to it in causal order. */
export class Generations {
  readonly all: Generation[] = []
  /** The events of those that no other has seen. */
  #latest: Event[] = []
  readonly #byId = new Map<string, Generation>()

  get latest(): Generation[] {
    return this.#latest.map((it) => this.get(it.entry.id.slice(0, GENERATION_ID_BYTES)) as Generation)
  }

  get(id: string): Generation | undefined {
    return this.#byId.get(id)
  }

  /** Whether the event has seen every generation that these name. */
  areSeen(event: Event, shares: readonly Share[]): boolean {
    return shares.every(([id]) => {
      const generation = this.get(idOf(id))
      return generation !== undefined && event.sees(generation.event)
    })
  }

  isValid(event: Event, { earlier, base }: Rotation): boolean {
    if (!this.areSeen(event, base ? [...earlier, base] : earlier)) return false
    return !base || (this.get(idOf(base[0])) as Generation).bases < MAX_BASES
  }

  add(event: Event, rotation: Rotation): void {
    const id = event.entry.id.slice(0, GENERATION_ID_BYTES)
    const base = rotation.base && this.get(idOf(rotation.base[0]))
    const generation = { id, event, rotation, base, bases: base ? base.bases + 1 : 0, shares: new Map() }
    this.all.push(generation)
    this.#byId.set(id, generation)
    this.#latest = advance(this.#latest, event)
  }

  share(id: Uint8Array, holder: AuthorId, wrap: Uint8Array): void {
    const { shares } = this.get(idOf(id)) as Generation
    shares.set(holder, [...(shares.get(holder) ?? []), wrap])
  }
}

/** Who has its seed, and so that of any generation based on it. Its signer does, whatever the entry lists. */
export function groupOf(generation: Generation): Set<AuthorId> {
  const group = new Set<AuthorId>()
  for (let it: Generation | undefined = generation; it; it = it.base) {
    group.add(it.event.entry.author)
    for (const member of authorsIn(it.rotation.members)) group.add(member)
  }
  return group
}

/** The authors and invitations that are given its secret, and not only a later one under which it is sealed. */
export function holdersOf(generation: Generation): Set<AuthorId> {
  const { rotation, shares } = generation
  return new Set([...groupOf(generation), ...authorsIn(rotation.invitations), ...shares.keys()])
}
