import { concat } from '../../base/bytes.ts'
import type { Clock } from '../../base/clock.ts'
import { Secret } from '../../base/crypto.ts'
import { invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { type AuthorId, keyBytes, type StorageKey } from '../../base/keys.ts'
import { cipherOf } from '../../live/model/cipher.ts'
import { errorOf } from '../model/admission.ts'
import { type Invitation, isInForce } from '../model/authority.ts'
import {
  authorsIn,
  encodeEntry,
  type GivenRole,
  hashOfEntry,
  idOf,
  isAtLeast,
  type Operation,
  type Role,
  type Rotation,
} from '../model/entry.ts'
import { manages } from '../model/fold.ts'
import { EVERYTHING } from '../model/history.ts'
import { encodeLink, type InvitationLink, linkOf, proveInvitation } from '../model/invitation-link.ts'
import { encodeMemberName, spaceCipher } from './cipher.ts'
import { Keyring } from './keyring.ts'
import { rotate, share } from './rotation.ts'

const WEEK_MS = 7 * 24 * 3600 * 1000
const POLITE_TRIES = 2

export interface InviteTerms {
  role?: GivenRole | undefined
  uses?: number | undefined
  expiresInMs?: number | undefined
}

/**
 * Makes a member's changes to a roster. Each method gives the value of one entry, for the caller to sign and send,
 * or undefined if the roster is so already. None changes the roster: an entry counts once a gateway has taken it.
 */
export class RosterEditor {
  readonly #keyring: Keyring
  readonly #clock: Pick<Clock, 'now'>
  #lastEnding: { target: AuthorId; id: string; tries: number } | undefined

  /** `clock` should be the gateway's, which judges expiry. */
  constructor(keyring: Keyring, clock: Pick<Clock, 'now'>) {
    this.#keyring = keyring
    this.#clock = clock
  }

  async create(name?: string): Promise<Uint8Array> {
    const { crypto, roster, schedule, holder } = this.#keyring
    const plain = name === undefined ? undefined : encodeMemberName(name)
    const { rotation, secret } = await rotate(this.#keyring, [holder.id], [])
    const cipher = cipherOf(crypto, roster.key, schedule.docSecretOf(secret, roster.key))
    const named = plain && { name: cipher.seal('value', keyBytes(holder.id), plain) }
    return encodeEntry([], { type: 'create', rotation, ...named })
  }

  /** Also changes a role. */
  async add(authors: readonly AuthorId[], role: GivenRole): Promise<Uint8Array | undefined> {
    const { roster } = this.#keyring
    this.#mustManage(readRole(role))
    for (const author of authors) this.#mustManage(roster.roleOf(author))
    const members = [...new Set(authors)].filter((it) => roster.roleOf(it) !== role)
    if (members.length === 0) return undefined
    await this.#keyring.refresh()
    const shares = await share(this.#keyring, members)
    return this.#entry({ type: 'add', members: concat(members.map(keyBytes)), role, shares })
  }

  async remove(author: AuthorId): Promise<Uint8Array | undefined> {
    const { roster } = this.#keyring
    this.#mustManage(roster.roleOf(author))
    if (!roster.roleOf(author)) return undefined
    const rotation = await this.#rotate((it) => it !== author && roster.members.has(it))
    const ends = hashesOf(roster.fold.invitations.all.filter((it) => it.endedBy.length === 0))
    return this.#ending(author, { type: 'remove', member: keyBytes(author), ends, rotation })
  }

  leave(): Uint8Array | undefined {
    if (this.#role === 'owner') throw forbidden('The owner cannot leave a space, but can delete() it.')
    return this.#role && this.#entry({ type: 'leave' })
  }

  /** `text` is for the link, and `id` is as the roster lists it. */
  async invite(terms: InviteTerms = {}): Promise<{ value: Uint8Array; text: string; id: AuthorId }> {
    const { crypto, roster } = this.#keyring
    const { role = 'writer', uses = 1, expiresInMs = WEEK_MS } = terms
    if (!(uses >= 1 && Math.floor(uses) === uses))
      throw invalidArgument('uses must be a whole number, 1 or more.')
    if (!(typeof expiresInMs === 'number' && expiresInMs > 0))
      throw invalidArgument('expiresInMs must be a number above 0.')
    this.#mustManage(readRole(role))
    await this.#keyring.refresh()
    const link = await linkOf(crypto, roster.key, Secret.random(crypto))
    const shares = await share(this.#keyring, [link.id])
    const value = this.#entry({
      type: 'invite',
      key: link.signer.publicKey,
      role,
      uses: Math.min(uses, Number.MAX_SAFE_INTEGER),
      expires: Math.min(Math.ceil(this.#clock.now() + expiresInMs), Number.MAX_SAFE_INTEGER),
      shares,
    })
    return { value, text: encodeLink(crypto, link), id: link.id }
  }

  async revoke(id: AuthorId): Promise<Uint8Array | undefined> {
    this.#mustManage(undefined)
    const invitation = this.#keyring.roster.fold.invitations.find(id)
    if (!invitation) throw new SeedmeshError('NOT_FOUND', 'This space has no such invitation.')
    if (!isInForce(invitation, EVERYTHING)) return undefined
    const rotation = await this.#rotate((it) => it !== id)
    return this.#ending(id, { type: 'revoke', ends: hashesOf([invitation]), rotation })
  }

  /** The joiner wraps the secrets for itself, so that its other devices need no link. */
  async join(link: InvitationLink, name?: string): Promise<Uint8Array | undefined> {
    const { crypto, roster, holder } = this.#keyring
    const plain = name === undefined ? undefined : encodeMemberName(name)
    if (this.#role) return undefined
    const state = roster.stateOf(link.id, this.#clock.now())
    if (state !== 'open') throw errorOf(state)
    const lent = new Keyring(crypto, roster, link)
    await lent.refresh()
    const named = plain && { name: spaceCipher(lent, roster.key).seal('value', keyBytes(holder.id), plain) }
    const [proof, shares] = await Promise.all([proveInvitation(link, holder.id), share(lent, [holder.id])])
    return this.#entry({ type: 'join', invitation: link.signer.publicKey, proof, shares, ...named })
  }

  /** Whether `upkeep` has something to do, by what the keyring has opened so far. */
  get needsUpkeep(): boolean {
    if (!isAtLeast(this.#role, 'writer')) return false
    return this.#keyring.rotationDue(this.#clock.now()) !== undefined || this.#spent().length > 0
  }

  /** Rotates the secret if that is due. An admin also retires the invitations that are used up or expired. */
  async upkeep(): Promise<Uint8Array | undefined> {
    await this.#keyring.refresh()
    if (!this.needsUpkeep) return undefined
    const { roster } = this.#keyring
    const retired = this.#spent().filter((it) => manages({ role: this.#role as Role }, it.role))
    const rotation = await this.#rotate(() => true)
    const retires = hashesOf(retired.filter((it) => isInForce(it, EVERYTHING)))
    return roster.deleted ? undefined : this.#entry({ type: 'rotate', retires, rotation })
  }

  erase(keys: readonly StorageKey[]): Uint8Array | undefined {
    this.#mustBe('writer', 'A reader cannot erase anything.')
    const fresh = keys.filter((it) => !this.#keyring.roster.erased.has(it))
    return fresh.length > 0 ? this.#entry({ type: 'erase', keys: fresh }) : undefined
  }

  /** It has no parents, so a gateway can prove it with nothing else of the space. */
  delete(): Uint8Array {
    this.#mustBe('owner', 'Only its owner can delete a space.')
    return encodeEntry([], { type: 'delete' })
  }

  get #role(): Role | undefined {
    return this.#keyring.roster.roleOf(this.#keyring.holder.id)
  }

  /** Invitations that admit nobody, for which this member can record that, or at least replace the secret. */
  #spent(): Invitation[] {
    const { roster, roots } = this.#keyring
    if (!isAtLeast(this.#role, 'admin')) return []
    const isHolder = ({ id }: Invitation): boolean =>
      roots.some((it) => it.shares.has(id) || authorsIn(it.rotation.invitations).includes(id))
    return roster
      .spentInvitations(this.#clock.now())
      .filter((it) => manages({ role: this.#role as Role }, it.role) || isHolder(it))
  }

  async #rotate(stays: (holder: AuthorId) => boolean): Promise<Rotation> {
    const { roster } = this.#keyring
    await this.#keyring.refresh()
    const invitations = roster.openInvitations(this.#clock.now()).map((it) => it.id)
    const members = [...roster.members.keys()]
    return (await rotate(this.#keyring, members.filter(stays), invitations.filter(stays))).rotation
  }

  /** The heads are read last, so that little can come between them and the gateway's verdict. */
  #entry(operation: Operation): Uint8Array {
    const heads = this.#keyring.roster.history.heads.map((it) => it.entry.hash)
    return encodeEntry(heads, operation)
  }

  /** A removal or a revocation, which insists once gateways have turned it down twice. */
  #ending(target: AuthorId, operation: Operation & { insists?: true }): Uint8Array {
    const { crypto, roster, holder } = this.#keyring
    const last = this.#lastEnding
    const tries = last?.target === target && !roster.history.get(last.id) ? last.tries + 1 : 1
    const value = this.#entry(tries > POLITE_TRIES ? { ...operation, insists: true } : operation)
    this.#lastEnding = { target, id: idOf(hashOfEntry(crypto, keyBytes(holder.id), value)), tries }
    return value
  }

  #mustManage(role: Role | undefined): void {
    this.#mustBe('admin', 'Only an admin or the owner can change members and invitations.')
    if (role === 'owner') throw forbidden("A space's owner cannot be removed, or given another role.")
    if (role === 'admin') this.#mustBe('owner', 'Only the owner can make, change or remove an admin.')
  }

  #mustBe(least: Role, otherwise: string): void {
    if (this.#keyring.roster.deleted) throw errorOf('deleted')
    if (!this.#role) throw forbidden('This author is not a member of the space.')
    if (!isAtLeast(this.#role, least)) throw forbidden(otherwise)
  }
}

function readRole(role: unknown): GivenRole {
  if (role === 'admin' || role === 'writer' || role === 'reader') return role
  throw invalidArgument("role must be 'admin', 'writer' or 'reader'.")
}

function hashesOf(invitations: readonly Invitation[]): Uint8Array {
  return concat(invitations.map((it) => it.event.entry.hash))
}

function forbidden(message: string): SeedmeshError {
  return new SeedmeshError('FORBIDDEN', message)
}
