// Requests and replies (RPC) over pooled connections. Each connection has a channel: a requester for our
// requests and a responder for the other peer's, whose frames share two streams (lanes). Other layers
// define their methods with the types in contract.ts.

import { abortable } from '../base/async/abort.ts'
import type { Backoff } from '../base/async/backoff.ts'
import { DEFAULT_TIMEOUT_MS } from '../base/async/calls.ts'
import { withDeadline } from '../base/async/deadline.ts'
import { retry } from '../base/async/retry.ts'
import type { Context } from '../base/context.ts'
import { Emitter } from '../base/emitter.ts'
import { retryOf, SeedmeshError } from '../base/errors.ts'
import type { PeerId } from '../base/keys.ts'
import type { Pool, PooledConnection } from '../pool/contract.ts'
import { Channel, LANE_NAMES, PROTOCOLS } from './channel.ts'
import type { Codec, Guard, MethodInfo, RequestOptions, Wire, WireEvents } from './contract.ts'
import { type Body, lengthOf } from './frames.ts'
import { ConnectionLost } from './requester.ts'
import { type ResponderContext, type Service, tooLarge } from './responder.ts'

export { Refusal } from './frames.ts'

// Bounds resends, in case the request itself is what breaks each connection.
const MAX_SENDS = 4
const BUSY_BACKOFF: Backoff = { initialDelayMs: 50, maxDelayMs: 2000, jitter: 0.5 }

export function createWire({ context, pool, guard }: { context: Context; pool: Pool; guard: Guard }): Wire {
  const { clock } = context
  const events = new Emitter<WireEvents>()
  const services = new Map<number, Service>()
  const channels = new Map<PooledConnection, Channel>()
  let serving = 0
  const idleWaiters: (() => void)[] = []
  const shared: ResponderContext = {
    context,
    services,
    guard,
    begin() {
      serving++
      return (served) => {
        events.emit('served', served)
        if (--serving === 0) for (const resolve of idleWaiters.splice(0)) resolve()
      }
    },
  }

  pool.on('connection:open', ({ connection }) => {
    if (!connection.foreign) channels.set(connection, new Channel(connection, shared))
  })
  pool.on('connection:close', ({ connection }) => {
    const channel = channels.get(connection)
    channels.delete(connection)
    channel?.close()
  })
  for (const name of LANE_NAMES) {
    pool.handle(PROTOCOLS[name], (stream, connection) => {
      const channel = connection.direction === 'inbound' ? channels.get(connection) : undefined
      if (channel) channel.lanes[name].attach(stream)
      else stream.abort(new Error('Only the side that dialled opens this stream.'))
    })
  }

  async function dial(
    peerId: PeerId,
    { signal, timeoutMs = DEFAULT_TIMEOUT_MS }: RequestOptions,
  ): Promise<void> {
    try {
      await withDeadline(context, 'The dial', timeoutMs, (deadline) =>
        abortable(pool.connect(peerId, { signal: deadline, once: true }), signal),
      )
    } catch (cause) {
      if (signal?.aborted || context.stopping.aborted) throw cause
      throw new SeedmeshError('OFFLINE', `${peerId} could not be reached.`, { cause })
    }
  }

  async function send(
    peerId: PeerId,
    method: MethodInfo,
    body: Body,
    options: RequestOptions,
  ): Promise<Uint8Array> {
    const pick = (): PooledConnection | undefined => options.connection ?? pool.pick(peerId, method.bulk)
    for (let sends = 1; ; sends++) {
      let connection = pick()
      // Dial up to twice, since a connection may close as idle just as it is picked.
      if (!connection && options.dial && sends <= 2) {
        await dial(peerId, options)
        connection = pick()
      }
      const channel = connection && channels.get(connection)
      if (!channel) throw new ConnectionLost(peerId)
      events.emit('asking', { peerId })
      try {
        return await channel.requester.request(method, body, options)
      } catch (error) {
        if (!(error instanceof ConnectionLost) || sends === MAX_SENDS) throw error
      }
    }
  }

  return {
    on: (name, fn) => events.on(name, fn),
    idle: () => (serving === 0 ? Promise.resolve() : new Promise((resolve) => idleWaiters.push(resolve))),
    hurry(peerId) {
      for (const connection of pool.connections(peerId)) channels.get(connection)?.hurry()
    },
    serve(method, handler) {
      if (services.has(method.id)) throw new Error(`Method ${method.id} is served twice.`)
      services.set(method.id, {
        method,
        async answer(body, caller) {
          const request = decode(method.request, body, method)
          // One check for every method of every layer, so that none can forget it.
          const { key } = request as { key?: unknown }
          if (typeof key === 'string') context.blocked.refuse(key)
          return encode(method.reply, await handler(request, caller))
        },
      })
    },
    async request(peerId, method, request, options = {}) {
      const body = encode(method.request, request)
      if (lengthOf(body) > method.maxRequestBytes) throw tooLarge(method)
      const { signal = context.stopping, timeoutMs = DEFAULT_TIMEOUT_MS, failIfBusy } = options
      let giveUpAtMs: number | undefined
      const when = (error: unknown): boolean => {
        giveUpAtMs ??= clock.elapsedMs() + timeoutMs
        return !failIfBusy && retryOf(error) === 'later' && clock.elapsedMs() < giveUpAtMs
      }
      const reply = await retry(clock, { backoff: BUSY_BACKOFF, signal, when }, () =>
        send(peerId, method, body, options),
      )
      return decode(method.reply, reply, method)
    },
  }
}

function encode<T>(codec: Codec<T>, message: Partial<T>): Body {
  return codec.encodeParts?.(message) ?? [codec.encode(message)]
}

/** Throws `INVALID_ARGUMENT` or `TOO_LARGE` for what cannot be read. */
export function decode<T>(codec: Codec<T>, body: Uint8Array, method: MethodInfo): T {
  try {
    return codec.decode(body)
  } catch (cause) {
    const overLimit = cause instanceof Error && cause.name === 'MaxLengthError'
    throw overLimit
      ? new SeedmeshError('TOO_LARGE', `A ${method.name} message lists too many items.`, { cause })
      : new SeedmeshError('INVALID_ARGUMENT', `A ${method.name} message could not be read.`, { cause })
  }
}
