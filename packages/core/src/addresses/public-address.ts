import { multiaddr } from '@multiformats/multiaddr'
import type { PeerId } from '../base/keys.ts'
import { withOwnId } from './own-address.ts'

export const MAX_PUBLIC_ADDRESSES = 16

/** Reads an address of our own, as the app gives it, and appends our id. Throws `INVALID_ARGUMENT`. */
export function parsePublicAddress(input: unknown, id: PeerId): string {
  const text = String(input ?? '').trim()
  let address = ''
  try {
    address = multiaddr(text).toString()
  } catch {}
  return withOwnId(address, id, text)
}
