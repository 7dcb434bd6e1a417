import { mayDial } from '../addresses/scope.ts'
import type { PooledConnection } from '../pool/contract.ts'
import { IDENTIFY_PROTOCOL, PING_PROTOCOL } from '../transport/circuit-contract.ts'
import type { ByteStream } from '../transport/contract.ts'
import type { NatDeps } from './deps.ts'

/**
 * Answers identify and ping, which other libp2p nodes expect of every peer. A stranger sees neither. A leaf lists
 * no addresses: its gateways alone give those out.
 */
export function serveIdentifyAndPing(
  { access, pool, transportLayer }: NatDeps,
  ownAddresses: () => string[],
): void {
  const { services } = transportLayer
  if (!services) return
  const serve = (
    protocol: string,
    answer: (stream: ByteStream, from: PooledConnection) => Promise<void>,
  ): void => {
    pool.handle(protocol, (stream, from) => void answer(stream, from).catch((error) => stream.abort(error)), {
      visibleTo: (peerId) => access.allows(peerId, 'read'),
    })
  }
  serve(PING_PROTOCOL, (stream) => services.answerPing(stream))
  serve(IDENTIFY_PROTOCOL, (stream, from) => {
    const dialable = ownAddresses().filter((it) => mayDial(it, from.remoteAddress))
    return services.answerIdentify(stream, from, dialable)
  })
}
