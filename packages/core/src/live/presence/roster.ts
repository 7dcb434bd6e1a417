import type { Quota } from '../../access/contract.ts'
import type { Cancel } from '../../base/clock.ts'
import { SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { EphemeralMessage } from './ephemeral-message.ts'
import type { Link } from './link.ts'
import { MAX_MEMBERS } from './protocol.ts'

/** Another peer that has a presence value. */
export interface Member {
  message: EphemeralMessage
  /** The links that say that it is here. It is gone when none does. */
  readonly sources: Set<Link>
  /** Whether the signature of `message` has been checked here, and when one of this peer's last was. */
  verified: boolean
  verifiedAtMs: number
  /** Ends the wait for a direct link to confirm a peer that the gateway has lost. */
  cancelDoubt?: Cancel
  releaseQuota?: Cancel
}

/** Who is present in one doc, and on whose word. No timer ends a presence: it lasts as long as its links. */
export class Roster {
  readonly members = new Map<PeerId, Member>()
  readonly #quota: Quota
  readonly #onChange: (peerId: PeerId) => void

  constructor(quota: Quota, onChange: (peerId: PeerId) => void) {
    this.#quota = quota
    this.#onChange = onChange
  }

  /** `verifiedAtMs` is undefined if the signature was not checked. Throws `RATE_LIMITED` past a limit. */
  add(link: Link, message: EphemeralMessage, verifiedAtMs: number | undefined): void {
    const { peerId } = message
    const known = this.members.get(peerId)
    if (!known && this.members.size >= MAX_MEMBERS) {
      throw new SeedmeshError(
        'RATE_LIMITED',
        `At most ${MAX_MEMBERS} peers may have a presence value in one doc.`,
      )
    }
    const member = known ?? {
      message,
      sources: new Set(),
      verified: false,
      verifiedAtMs: Number.NEGATIVE_INFINITY,
    }
    const isNewer = !known || message.timestamp > known.message.timestamp
    if (isNewer) {
      // What a gateway passes on has been counted where it entered the network.
      const release =
        peerId === link.session.peerId ? this.#quota.take(peerId, message.bytes.length) : undefined
      member.releaseQuota?.()
      member.releaseQuota = release
      member.message = message
      member.verified = verifiedAtMs !== undefined
      member.verifiedAtMs = verifiedAtMs ?? member.verifiedAtMs
      this.members.set(peerId, member)
    }
    if (link.direction === 'direct') member.cancelDoubt?.()
    if (!isNewer && member.sources.has(link)) return
    member.sources.add(link)
    this.#onChange(peerId)
  }

  remove(link: Link, peerId: PeerId): void {
    const member = this.members.get(peerId)
    if (!member?.sources.delete(link)) return
    if (member.sources.size === 0) {
      this.members.delete(peerId)
      member.cancelDoubt?.()
      member.releaseQuota?.()
    }
    this.#onChange(peerId)
  }

  removeAll(link: Link): void {
    for (const peerId of this.members.keys()) this.remove(link, peerId)
  }
}
