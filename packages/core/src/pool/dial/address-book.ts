import { peerIdIn, withPeerId } from '../../addresses/multiaddr.ts'
import type { PeerId } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'

export const MAX_PEERS = 4096
export const MAX_ADDRESSES_PER_PEER = 16
// A relay address with a certificate hash and a long host name is about half of this.
const MAX_ADDRESS_LENGTH = 1024
const MAX_SCORE = 3

interface Entry {
  readonly address: string
  /** Rises with each success and falls with each failure. It is clamped, so that recent results dominate. */
  score: number
}

/** Where peers may be dialled. Every address ends in its peer's id. Evicts the least recently used peer. */
export class AddressBook {
  readonly #peers = new LruMap<PeerId, Entry[]>(MAX_PEERS)

  add(peerId: PeerId, address: string): void {
    this.#entry(peerId, address)
  }

  /** Best first. */
  addresses(peerId: PeerId): string[] {
    return this.#ranked(peerId).map((entry) => entry.address)
  }

  score(peerId: PeerId, address: string): number {
    return this.#find(peerId, address)?.score ?? 0
  }

  succeeded(peerId: PeerId, address: string): void {
    const entry = this.#entry(peerId, address, true)
    if (entry) entry.score = Math.min(MAX_SCORE, Math.max(0, entry.score) + 1)
  }

  failed(peerId: PeerId, address: string): void {
    const entry = this.#find(peerId, address)
    if (entry) entry.score = Math.max(-MAX_SCORE, entry.score - 1)
  }

  drop(peerId: PeerId, address: string): void {
    const entry = this.#find(peerId, address)
    const entries = this.#peers.get(peerId) ?? []
    // In place, since `set` would count a failure as a use of the peer.
    if (entry) entries.splice(entries.indexOf(entry), 1)
    if (entries.length === 0) this.#peers.delete(peerId)
  }

  #ranked(peerId: PeerId): Entry[] {
    return [...(this.#peers.get(peerId) ?? [])].sort((a, b) => b.score - a.score)
  }

  #find(peerId: PeerId, address: string): Entry | undefined {
    const full = withPeerId(address, peerId)
    return this.#peers.get(peerId)?.find((entry) => entry.address === full)
  }

  #entry(peerId: PeerId, address: string, proven = false): Entry | undefined {
    if (address.length > MAX_ADDRESS_LENGTH || (peerIdIn(address) ?? peerId) !== peerId) return undefined
    const entries = this.#peers.get(peerId) ?? []
    this.#peers.set(peerId, entries)

    const known = this.#find(peerId, address)
    if (known) return known
    if (entries.length >= MAX_ADDRESSES_PER_PEER) {
      const worst = entries.reduce((a, b) => (b.score < a.score ? b : a))
      // An untested address never evicts one that works, so a flood of bad addresses cannot cut a peer
      // off.
      if (worst.score > 0 && !proven) return undefined
      entries.splice(entries.indexOf(worst), 1)
    }
    const entry = { address: withPeerId(address, peerId), score: 0 }
    entries.push(entry)
    return entry
  }
}
