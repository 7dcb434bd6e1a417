// `peer.network`: the app's view of the pool, and its own protocols. network.ts opens streams and
// handlers.ts accepts them. Both ends are a stream.ts, with credit-based flow control. With a
// foreign libp2p node, our end is a plain-stream.ts.

import { peerIdFromString } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { peerIdIn } from '../../addresses/multiaddr.ts'
import { abortable } from '../../base/async/abort.ts'
import { WAIT_OPTIONS } from '../../base/async/calls.ts'
import { invalidArgument, SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import { checkOptions } from '../../base/option-names.ts'
import { isUnsupportedProtocol } from '../../transport/contract.ts'
import type { Network } from '../api.ts'
import type { Connection } from '../contract.ts'
import type { NetworkDeps } from './deps.ts'
import { APP_PROTOCOL, FRAME } from './frames.ts'
import { refusal, serveAppStreams } from './handlers.ts'
import { plainStream } from './plain-stream.ts'
import { checkHandler, checkProtocol } from './protocols.ts'
import { AppStreamEndpoint } from './stream.ts'

/** `peer.network`: validates the app's arguments, and exposes only each connection's public view. */
export function createNetwork(deps: NetworkDeps): Network {
  const { context, pool } = deps
  const handlers = serveAppStreams(deps)
  const connections = (peerId?: string): Connection[] =>
    pool.connections(peerId === undefined ? undefined : readText(peerId)).map((it) => it.view)

  return {
    async dial(target, given) {
      const options = checkOptions(given, [...WAIT_OPTIONS, 'connections'], 'dial')
      const { connections = 1 } = options
      if (typeof connections !== 'number' || connections < 1 || Math.floor(connections) !== connections) {
        throw invalidArgument(`connections must be a whole number, 1 or more, not ${String(connections)}.`)
      }
      const where = readTarget(target)
      return context.calls.run('dial', options, async ({ signal, pause }) => {
        // Leave the deadline to the pool: its error has a reason for each address, which TIMEOUT would
        // hide.
        if (options.timeoutMs === undefined) pause()
        const open = await (typeof where === 'string'
          ? pool.connect(where, { signal, connections })
          : pool.dial(where, { signal, connections }))
        return open.map((it) => it.view)
      })
    },
    connections,
    connectionsByPeer() {
      const byPeer = new Map<string, Connection[]>()
      for (const it of connections()) byPeer.set(it.peerId, [...(byPeer.get(it.peerId) ?? []), it])
      return byPeer
    },
    connection: (peerId) => pool.pick(readText(peerId))?.view,
    disconnect: async (peerId) => pool.disconnect(readPeerId(peerId)),
    handle(protocol, fn) {
      checkHandler(protocol, fn, handlers)
      return handlers.add(protocol, fn)
    },
    async openStream(to, protocol, given) {
      const options = checkOptions(given, WAIT_OPTIONS, 'openStream')
      const peerId = readPeerId(to)
      checkProtocol(protocol)
      return context.calls.run('openStream', options, async ({ signal, progress }) => {
        for (let first = true; ; first = false) {
          await pool.connect(peerId, { signal })
          progress()
          const connection = pool.pick(peerId)
          const release = connection?.trackRequest(false)
          let endpoint: AppStreamEndpoint | undefined
          try {
            if (!connection) throw new Error('The connection closed.')
            if (connection.foreign) {
              return plainStream(await connection.openStream(protocol, signal), connection, context.stopping)
            }
            endpoint = new AppStreamEndpoint(
              await connection.openStream(APP_PROTOCOL, signal),
              connection,
              context.stopping,
            )
            endpoint.sendOpenFrame(FRAME.open, protocol)
            const { type, text } = await abortable(endpoint.openFrame, signal)
            if (type === FRAME.accept) return endpoint.streams()
            throw refusal(text, peerId, protocol)
          } catch (cause) {
            endpoint?.abort(cause)
            if (isUnsupportedProtocol(cause)) throw refusal('NOT_FOUND', peerId, protocol)
            // Retry once if the connection closed as idle just then. That is safe: the app has sent
            // nothing yet.
            const closed = !pool.connections(peerId).some((it) => it === connection)
            if (closed && first && !signal.aborted) continue
            if (cause instanceof SeedmeshError) throw cause
            throw new SeedmeshError('OFFLINE', `Could not open a stream to ${peerId}. Try again.`, { cause })
          } finally {
            release?.()
          }
        }
      })
    },
  }
}

function readText(peerId: unknown): string {
  if (typeof peerId === 'string') return peerId.trim()
  throw invalidArgument(
    `A peer id is a string, as in peer.id, not ${peerId === null ? 'null' : typeof peerId}.`,
  )
}

export function readPeerId(given: unknown): PeerId {
  const text = readText(given)
  try {
    return peerIdFromString(text).toString()
  } catch {
    throw invalidArgument(
      `"${text.slice(0, 60)}" is not a peer id, as in peer.id. An address is a multiaddr, such as "/dns/example.com/tcp/443/wss".`,
    )
  }
}

function readTarget(target: unknown): PeerId | string[] {
  if (typeof target === 'string' && !target.trim().startsWith('/')) return readPeerId(target)
  return (Array.isArray(target) ? target : [target]).map((given) => {
    const text = String(given).trim()
    let address = ''
    try {
      address = multiaddr(text).toString()
    } catch {
      // Reported below, with an example.
    }
    if (address.length <= 1) {
      throw invalidArgument(
        `"${text}" is not a multiaddr, such as "/ip4/192.0.2.1/tcp/4001/ws", or a peer id.`,
      )
    }
    const peerId = peerIdIn(address)
    return peerId ? address.replace(peerId, readPeerId(peerId)) : address
  })
}
