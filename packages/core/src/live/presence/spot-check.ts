import { sleep } from '../../base/async/abort.ts'
import type { PeerId } from '../../base/keys.ts'
import { MAX_LEAD_MS } from '../model/update.ts'
import type { SyncedDoc } from '../sync/synced-doc.ts'
import type { EphemeralMessage } from './ephemeral-message.ts'
import { MessageKind } from './protocol.ts'
import type { Member } from './roster.ts'

/** Up to this many members, every signature is checked as it comes. */
const SMALL_ROOM = 8
/** Each member's latest value is checked within this time, one member after another. */
const ROUND_MS = 5000
/** A value that comes this long after its peer's last check is checked at once. */
const TRUST_MS = 2 * ROUND_MS

/**
 * Fifty people who move their cursors send a thousand signatures a second, more than a phone can check. So in a
 * large room a leaf shows a moving peer's values on the word of its gateway, which has checked them, and
 * checks the latest afterwards. A first value, a value after a pause and a broadcast are never taken on trust.
 */
export class SpotCheck {
  readonly #doc: SyncedDoc
  readonly #members: ReadonlyMap<PeerId, Member>
  readonly #onForged: (member: Member) => void
  #scheduled = false
  #caught = false

  constructor(doc: SyncedDoc, members: ReadonlyMap<PeerId, Member>, onForged: (member: Member) => void) {
    this.#doc = doc
    this.#members = members
    this.#onForged = onForged
  }

  /** Whether a message from the leaf's own gateway may be shown before it is checked. */
  mayWait(message: EphemeralMessage, nowMs: number): boolean {
    const member = this.#members.get(message.peerId)
    const trustsGateway = this.#members.size > SMALL_ROOM && !this.#caught
    if (!trustsGateway || !member || message.kind !== MessageKind.presence) return false
    // The replay guard notes the timestamp, so a forged one that is far ahead would silence the peer for long.
    if (message.timestamp / 1000 > this.#doc.deps.time.networkNowMs() + MAX_LEAD_MS) return false
    return nowMs - member.verifiedAtMs < TRUST_MS && message.hasAuthorOf(member.message)
  }

  /** Goes on until no value is left unchecked. */
  start(): void {
    if (this.#scheduled) return
    this.#scheduled = true
    const { clock, stopping } = this.#doc.deps.context
    const checkNext = (): void => {
      this.#scheduled = false
      const unchecked = [...this.#members.values()].filter((it) => !it.verified)
      const [next] = unchecked.sort((a, b) => a.verifiedAtMs - b.verifiedAtMs)
      if (!next) return
      this.start()
      void this.#check(next)
    }
    sleep(clock, ROUND_MS / (this.#members.size + 1), stopping).then(checkNext, () => {})
  }

  async #check(member: Member): Promise<void> {
    const { crypto, clock } = this.#doc.deps.context
    const { message } = member
    if (await message.verify(crypto, this.#doc.key)) {
      member.verified ||= member.message === message
      member.verifiedAtMs = clock.elapsedMs()
    } else {
      this.#caught = true
      this.#onForged(member)
    }
  }
}
