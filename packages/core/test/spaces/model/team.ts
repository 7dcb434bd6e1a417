// Members with their own copies of one roster, and no network: a test says who hears of what.
import { Secret } from '#core/base/crypto.ts'
import { encodeKey, keyBytes } from '#core/base/keys.ts'
import { createSpaceDescriptor } from '#core/live/model/descriptor.ts'
import { Keyring, nameReader, RosterEditor, spaceCipher } from '#core/spaces/keys/index.ts'
import { encodeEntry } from '#core/spaces/model/entry.ts'
import { parseLink, Roster, readEntry, refusalOf } from '#core/spaces/model/index.ts'
import { nodeCrypto } from '../../../../node/src/crypto.ts'

export const DOC = encodeKey('docV2', new Uint8Array(32).fill(7))
const CONTEXT = Uint8Array.of(1)

/** Real cryptography, whose random bytes repeat for a seed. */
export function seededCrypto(seed = 0) {
  let count = 0
  const block = () => nodeCrypto.sha256Sync(new TextEncoder().encode(`${seed} ${count++}`))
  return { ...nodeCrypto, randomBytes: (length: number) => block().slice(0, length) }
}

export class Member {
  /** All that it has heard, in that order. */
  readonly heard = new Map()
  readonly roster: Roster
  readonly keyring: Keyring
  readonly editor: RosterEditor
  readonly cipher
  readonly nameOf
  readonly id
  readonly team

  constructor(team, holder) {
    this.team = team
    this.id = holder.id
    this.roster = new Roster(team.descriptor.key, team.descriptor.owner)
    this.keyring = new Keyring(team.crypto, this.roster, holder)
    this.editor = new RosterEditor(this.keyring, team.clock)
    this.cipher = spaceCipher(this.keyring, DOC)
    this.nameOf = nameReader(this.keyring)
  }

  get role() {
    return this.roster.roleOf(this.id)
  }

  /** The entry that a value of this member's makes. Nobody has heard of it yet. */
  sign(value) {
    return { ...readEntry(this.team.crypto, keyBytes(this.id), value), value }
  }

  async take(...entries) {
    for (const entry of entries) this.heard.set(entry.id, entry)
    this.roster.add(entries)
    await this.keyring.refresh()
    return this
  }

  hear(...others: Member[]) {
    return this.take(...others.flatMap((it) => [...it.heard.values()]))
  }

  /** Makes a change, which only this member then has. */
  async do(change: (editor: RosterEditor) => unknown) {
    const value = await change(this.editor)
    if (!value) return undefined
    const entry = this.sign(value)
    await this.take(entry)
    return entry
  }

  /** An entry that no editor would make. Nobody has heard of it yet. */
  forge(operation, parents = this.roster.history.heads.map((it) => it.entry)) {
    return this.sign(
      encodeEntry(
        parents.map((it) => it.hash),
        operation,
      ),
    )
  }

  add = (other, role = 'writer') => this.do((it) => it.add([other.id], role))
  remove = (other) => this.do((it) => it.remove(other.id))
  leave = () => this.do((it) => it.leave())
  revoke = (link) => this.do((it) => it.revoke(link.id))
  upkeep = () => this.do((it) => it.upkeep())
  join = (link, name?) => this.do((it) => it.join(link, name))

  async invite(terms?) {
    const { value, text } = await this.editor.invite(terms)
    await this.take(this.sign(value))
    return { ...(await parseLink(this.team.crypto, text)), text }
  }

  get due() {
    return this.keyring.rotationDue(this.team.nowMs)
  }

  stateOf(link) {
    return this.roster.stateOf(link.id, this.team.nowMs)
  }

  /** What a gateway with this member's copy says to an entry. */
  verdict(entry) {
    return refusalOf(this.roster, entry, this.team.nowMs)
  }

  write(text = 'x') {
    return this.cipher.seal('value', CONTEXT, new TextEncoder().encode(text))
  }

  read(sealed) {
    const plain = this.cipher.open('value', CONTEXT, sealed)
    return plain && new TextDecoder().decode(plain)
  }

  /** Another device of the same author, which has what this one has now. */
  fork() {
    return new Member(this.team, this.keyring.holder).hear(this)
  }
}

export class Team {
  nowMs = 1_800_000_000_000
  readonly clock = { now: () => this.nowMs }
  readonly crypto
  descriptor
  owner: Member

  constructor(crypto) {
    this.crypto = crypto
  }

  static async create(seed = 0, name?: string) {
    const team = new Team(seededCrypto(seed))
    const holder = await team.holder()
    team.descriptor = createSpaceDescriptor(team.crypto, team.crypto.randomBytes(16), keyBytes(holder.id))
    team.owner = new Member(team, holder)
    await team.owner.do((it) => it.create(name))
    return team
  }

  async holder() {
    const seed = Secret.random(this.crypto)
    return { id: encodeKey('author', (await this.crypto.signer(seed.reveal())).publicKey), seed }
  }

  /** A new author, who has heard what the owner has. */
  async stranger() {
    return new Member(this, await this.holder()).hear(this.owner)
  }

  /** New members with these roles. They and the owner have the same roster. */
  async members(...roles) {
    const members: Member[] = []
    for (const role of roles) {
      members.push(await this.stranger())
      await this.owner.add(members.at(-1), role)
    }
    await meet(this.owner, ...members)
    return members
  }

  /** A new author who joins, having heard what `from` has. */
  async joiner(link, from = this.owner) {
    const joiner = await new Member(this, await this.holder()).hear(from)
    await joiner.join(link)
    return joiner
  }

  /** Whoever has a link, with all that `from` has heard. */
  holderOf(link, from: Member) {
    return new Member(this, link).hear(from)
  }
}

export async function meet(...members: Member[]) {
  for (const member of members) await member.hear(...members)
}
