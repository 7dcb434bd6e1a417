import { SerialQueue } from '../../base/async/serial-queue.ts'
import { equalBytes } from '../../base/bytes.ts'
import { type Crypto, Secret } from '../../base/crypto.ts'
import { type AuthorId, keyBytes } from '../../base/keys.ts'
import { idOf, KEY_BYTES, WRAP_BYTES } from '../model/entry.ts'
import type { Generation } from '../model/generations.ts'
import { inOrder } from '../model/history.ts'
import type { Roster } from '../model/roster.ts'
import { Hpke, type Unwrap } from './hpke.ts'
import { Schedule } from './schedule.ts'

/** An author or an invitation, with its Ed25519 seed. */
export interface Holder {
  readonly id: AuthorId
  readonly seed: Secret
}

/** The secrets that one holder can open in a roster. They stay in memory, and are opened again at each start. */
export class Keyring {
  readonly crypto: Crypto
  readonly roster: Roster
  readonly holder: Holder
  readonly hpke: Hpke
  readonly schedule: Schedule
  readonly #queue = new SerialQueue()
  readonly #secrets = new Map<Generation, Secret>()
  readonly #seeds = new Map<Generation, Promise<Secret | undefined>>()
  /** Those that are open, and that no other open one has been found to seal. */
  readonly #roots = new Set<Generation>()
  /** Wraps that gave nothing, so that each costs one try. */
  readonly #useless = new WeakSet<object>()
  #unwrap: Promise<Unwrap> | undefined
  #current: { rosterSize: number; held: number; generation: Generation | undefined } | undefined

  constructor(crypto: Crypto, roster: Roster, holder: Holder) {
    this.crypto = crypto
    this.roster = roster
    this.holder = holder
    this.hpke = new Hpke(crypto)
    this.schedule = new Schedule(crypto, roster.key)
  }

  /** Opens what it can of the roster as it is now. Resolves to whether it holds more than before. */
  refresh(): Promise<boolean> {
    return this.#queue.run(async () => {
      const before = this.#secrets.size
      // Newest first, as one wrap then opens all the older secrets.
      for (const generation of [...this.roster.fold.generations.all].reverse()) {
        const secret = this.#secrets.has(generation) ? undefined : await this.#open(generation)
        if (secret) this.#learn(generation, secret)
      }
      return this.#secrets.size > before
    })
  }

  secretOf(generation: Generation | undefined): Secret | undefined {
    return generation && this.#secrets.get(generation)
  }

  holds(generationId: string): boolean {
    return this.secretOf(this.roster.fold.generations.get(generationId)) !== undefined
  }

  /** The generation that blinds names, for good: the one that the space was created with. */
  get first(): Generation | undefined {
    return this.roster.fold.generations.all[0]
  }

  /** The fewest generations whose secrets open all that this holder has. */
  get roots(): Generation[] {
    return [...this.#roots].sort((a, b) => inOrder(b.event, a.event))
  }

  /** The generation to seal under: a safe one, or failing that the newest held. */
  get current(): Generation | undefined {
    const [rosterSize, held] = [this.roster.size, this.#secrets.size]
    if (this.#current?.rosterSize !== rosterSize || this.#current.held !== held) {
      const { roots } = this
      const generation = roots.find((it) => this.roster.safetyOf(it.id) === 'safe') ?? roots[0]
      this.#current = { rosterSize, held, generation }
    }
    return this.#current.generation
  }

  /**
   * Why this holder must rotate before it sends a write: it has no secret that is safe, or it has one that
   * somebody lacks. A generation that a later one saw and did not seal was lacked by that one's signer.
   */
  rotationDue(nowMs: number): 'exposed' | 'lacking' | undefined {
    const { current, roster } = this
    if (!current || roster.safetyOf(current.id) !== 'safe') return 'exposed'
    return this.roots.some((it) => roster.isLacked(it, nowMs)) ? 'lacking' : undefined
  }

  /** Undefined unless the generation, or one that it is based on, was made for this holder. */
  seedOf(generation: Generation): Promise<Secret | undefined> {
    const seed = this.#seeds.get(generation) ?? this.#openSeed(generation)
    this.#seeds.set(generation, seed)
    return seed
  }

  async #openSeed(generation: Generation): Promise<Secret | undefined> {
    const { schedule } = this
    const { commitment, members, base } = generation.rotation
    const wrap = this.#wrapIn(generation, members, 0)
    const baseSeed = !wrap && generation.base && (await this.seedOf(generation.base))
    const seed = wrap
      ? await this.#unwrapFor(generation, wrap)
      : base && baseSeed && schedule.open('next', baseSeed, commitment, base[1])
    return seed && schedule.isSecretOf(generation, schedule.secretOf(seed)) ? seed : undefined
  }

  async #open(generation: Generation): Promise<Secret | undefined> {
    const seed = await this.seedOf(generation)
    if (seed) return this.schedule.secretOf(seed)
    const { members, invitations } = generation.rotation
    const asInvitation = this.#wrapIn(generation, invitations, members.length / KEY_BYTES)
    for (const wrap of [asInvitation, ...(generation.shares.get(this.holder.id) ?? [])]) {
      if (!wrap || this.#useless.has(wrap)) continue
      const secret = await this.#unwrapFor(generation, wrap)
      if (secret && this.schedule.isSecretOf(generation, secret)) return secret
      this.#useless.add(wrap)
    }
    return undefined
  }

  /** This holder's wrap in a rotation, if it is one of `holders`, whose wraps come after `skipped` others. */
  #wrapIn({ rotation }: Generation, holders: Uint8Array, skipped: number): Uint8Array | undefined {
    const own = keyBytes(this.holder.id)
    for (let at = 0; at < holders.length; at += KEY_BYTES) {
      if (holders[at] !== own[0] || !equalBytes(holders.subarray(at, at + KEY_BYTES), own)) continue
      const start = (skipped + at / KEY_BYTES) * WRAP_BYTES
      return rotation.wraps.subarray(start, start + WRAP_BYTES)
    }
    return undefined
  }

  async #unwrapFor({ rotation }: Generation, wrap: Uint8Array): Promise<Secret | undefined> {
    this.#unwrap ??= this.hpke.opener(this.holder.seed)
    const bytes = await (await this.#unwrap)(wrap, this.schedule.infoOf(rotation.commitment))
    return bytes && new Secret(bytes)
  }

  /** Opens all that is sealed under it at once, so that a false seal cannot hide a secret from newcomers. */
  #learn(root: Generation, rootSecret: Secret): void {
    const { schedule } = this
    this.#roots.add(root)
    this.#secrets.set(root, rootSecret)
    const opened: [Generation, Secret][] = [[root, rootSecret]]
    for (const [{ rotation }, outer] of opened) {
      for (const [id, sealed] of rotation.earlier) {
        const earlier = this.roster.fold.generations.get(idOf(id)) as Generation
        const secret = schedule.open('earlier', outer, earlier.rotation.commitment, sealed)
        if (!secret || !schedule.isSecretOf(earlier, secret)) continue
        this.#roots.delete(earlier)
        if (!this.#secrets.has(earlier)) opened.push([earlier, secret])
        this.#secrets.set(earlier, secret)
      }
    }
  }
}
