import type { Invite, Member } from '../api.ts'
import { nameReader } from '../keys/index.ts'
import type { LeafSpace } from './leaf-space.ts'

/** What the app is shown of a roster: frozen lists, which keep their identity until their content changes. */
export class RosterView {
  readonly #space: LeafSpace
  readonly #nameOf: ReturnType<typeof nameReader>
  #members: readonly Member[] = []
  #invites: readonly Invite[] = []
  #areMembersCurrent = false
  #invitesUntilMs = 0

  constructor(space: LeafSpace) {
    this.#space = space
    this.#nameOf = nameReader(space.keyring)
  }

  /** The roster has changed. The lists are built when they are next asked for. */
  invalidate(): void {
    this.#areMembersCurrent = false
    this.#invitesUntilMs = 0
  }

  /** Empty for an ex-member, who no longer hears of changes. */
  get members(): readonly Member[] {
    if (this.#areMembersCurrent) return this.#members
    const { role, roster } = this.#space
    const members = role ? [...roster.members] : []
    this.#members = keepIfSame(
      this.#members,
      members.map(([author, role]) => ({ author, role, name: this.#nameOf(author) })),
    )
    this.#areMembersCurrent = true
    return this.#members
  }

  get invites(): readonly Invite[] {
    const { role, roster, doc } = this.#space
    const nowMs = doc.deps.time.networkNowMs()
    if (nowMs < this.#invitesUntilMs) return this.#invites
    this.#invites = keepIfSame<Invite>(this.#invites, role ? roster.openInvitations(nowMs) : [])
    this.#invitesUntilMs = Math.min(...this.#invites.map((it) => it.expires))
    return this.#invites
  }
}

function keepIfSame<Item extends object>(old: readonly Item[], fresh: readonly Item[]): readonly Item[] {
  return Object.freeze(
    JSON.stringify(old) === JSON.stringify(fresh) ? old : fresh.map((it) => Object.freeze(it)),
  )
}
