import { invalidArgument } from '../base/errors.ts'
import type { PeerId } from '../base/keys.ts'
import { scopeOf } from './scope.ts'

/** Appends our id to a multiaddr of our own, which the app gave as `text`. Throws `INVALID_ARGUMENT`. */
export function withOwnId(address: string, id: PeerId, text = address): string {
  if (!scopeOf(address) || !/\/(tcp|udp)\/[1-9]/.test(address)) {
    throw invalidArgument(
      `"${text}" is not an address that others can dial. Give a multiaddr such as "/ip4/203.0.113.7/tcp/4002".`,
    )
  }
  const named = /\/p2p\/(\w+)$/.exec(address)?.[1]
  if (named && named !== id) throw invalidArgument(`"${text}" names another peer. This one is ${id}.`)
  return named ? address : `${address}/p2p/${id}`
}
