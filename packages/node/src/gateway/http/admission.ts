// Admits an HTTP request for content as a peer would be: by its token, its origin and its address's limits.
import type { ServerResponse } from 'node:http'
import type { Bearer, Entitlement, GatewayAccess } from '#core/access/contract.ts'
import type { Limits } from '#core/access/gateway/limits.ts'
import { QuotaCounter } from '#core/access/quota.ts'
import { sourceOf } from '#core/addresses/source.ts'
import { onAbort } from '#core/base/async/abort.ts'
import { tcpMultiaddr } from '../config/public-address.ts'
import type { Client } from './forwarded-for.ts'

/** One request's hold on the gateway. */
export interface Ticket {
  /** Aborts when the response is over, for whatever reason. */
  signal: AbortSignal
  /** Counts memory against the client's limits until then. */
  charge(bytes: number): void
  /** Counts the request, and judges who makes it. Rejects as `access.checkBearer` does. */
  admit(bearer: Bearer): Promise<Entitlement>
}

export type Tickets = (response: ServerResponse, client: Client) => Ticket

/** The limits per address are counted apart from the peers', so that crawlers cannot shut peers out. */
export function createTickets(access: GatewayAccess, limits: Limits): Tickets {
  const perPeer = Number.POSITIVE_INFINITY
  const requests = new QuotaCounter({ ...limits.requests, perPeer, what: 'requests in flight' })
  const bytes = new QuotaCounter({ ...limits.bytesInFlight, perPeer, what: 'bytes in flight' })

  return (response, client) => {
    const closed = new AbortController()
    const { signal } = closed
    // The socket too: a pipelined response that is still queued is told nothing when it closes.
    const { socket } = response.req
    const close = (): void => {
      socket.off('close', close)
      closed.abort()
    }
    socket.setMaxListeners(0).once('close', close)
    response.once('close', close)
    const source = sourceOf(tcpMultiaddr(client.ip, 0))
    return {
      signal,
      charge: (count) => void onAbort(signal, bytes.take(client.ip, source, count)),
      async admit(bearer) {
        onAbort(signal, requests.take(client.ip, source))
        return access.checkBearer(bearer)
      },
    }
  }
}
