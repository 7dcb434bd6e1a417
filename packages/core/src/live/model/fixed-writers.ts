import { equalBytes } from '../../base/bytes.ts'
import type { Crypto, Secret, Signer } from '../../base/crypto.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { cipherOf, type DocCipher, writeSignerOf } from './cipher.ts'
import type { DocDescriptor } from './descriptor.ts'
import type { HybridClock } from './hybrid-clock.ts'
import type { Hash } from './merkle-tree.ts'
import { signUpdate, type UnsignedUpdate, type Update } from './update.ts'
import type { Verdict, WritePolicy } from './write-policy.ts'

interface Deps {
  context: { crypto: Crypto }
  author: { signer: Signer }
  time: HybridClock
  hash: Hash
}

/** The policy that a descriptor states: its writers and its one secret, both for the life of the doc. */
export class FixedWriters implements WritePolicy {
  readonly descriptor: DocDescriptor
  cipher: DocCipher | undefined
  readonly #deps: Deps
  /** Signs each update of an encrypted doc a second time. */
  #writeSigner: Signer | undefined

  constructor(deps: Deps, descriptor: DocDescriptor) {
    this.#deps = deps
    this.descriptor = descriptor
  }

  get canSign(): boolean {
    return !this.descriptor.writeKey || this.#writeSigner !== undefined
  }

  mayWrite(author: Uint8Array): boolean {
    return this.descriptor.writers?.some((writer) => equalBytes(writer, author)) ?? true
  }

  /**
   * Verifies by authors' hash chains where it can: an update that is valid vouches for the earlier one that it
   * links to, so a run of writes costs one signature check. An author could vouch for an update of their own
   * whose signature is bad, and peers without the later one would then disagree. So that is only for what
   * comes from a gateway, which checks every signature.
   */
  judge(fromOwnGateway: boolean): (update: Update) => Promise<Verdict> {
    const horizon = this.#deps.time.maxAcceptedTimestamp()
    const vouchers = new Map<string, { author: Uint8Array; valid: Promise<boolean> }>()
    return async (update) => {
      const { author, linksTo } = update
      if (update.timestamp > horizon) return 'defer'
      if (!this.mayWrite(author)) return 'refuse'
      const verify = (vouched: boolean): Promise<boolean> =>
        update.verify(this.#deps.context.crypto, this.descriptor, vouched)
      const voucher = vouchers.size > 0 ? vouchers.get(String.fromCharCode(...update.link)) : undefined
      const valid = voucher && equalBytes(voucher.author, author) ? voucher.valid.then(verify) : verify(false)
      if (linksTo && fromOwnGateway) vouchers.set(String.fromCharCode(...linksTo), { author, valid })
      return (await valid) ? 'accept' : 'refuse'
    }
  }

  async unlock(secret: Secret | undefined): Promise<void> {
    const { crypto } = this.#deps.context
    const { key, writeKey, space } = this.descriptor
    if (space)
      throw new SeedmeshError('INVALID_KEY', `${key} is in a space, whose secret a gateway never has.`)
    const refusal = (why: string): SeedmeshError =>
      new SeedmeshError('INVALID_KEY', `${key} ${why}. Use the whole key, of 116 characters.`)
    if (!secret) {
      if (writeKey) throw refusal('is encrypted, and this key lacks its secret')
      return
    }
    const [signer] = await Promise.all([writeSignerOf(crypto, secret), crypto.loadSyncCipher?.()])
    if (!writeKey || !equalBytes(signer.publicKey, writeKey))
      throw refusal('is given with a secret that is not its own')
    this.#writeSigner = signer
    this.cipher = cipherOf(crypto, key, secret)
  }

  sign({ timestamp, changes, previous }: UnsignedUpdate): Promise<Update> {
    const { hash, author, time } = this.#deps
    const options = { previous, nowTimestamp: time.nowTimestamp(), writeSigner: this.#writeSigner }
    return signUpdate(hash, author.signer, this.descriptor.key, timestamp, changes, options)
  }
}
