import type { Cancel } from '../base/clock.ts'
import type { PooledConnection } from '../pool/contract.ts'
import { type BodySink, FrameType, type Header } from './frames.ts'
import { Lane } from './lane.ts'
import { Pacer } from './pacer.ts'
import { Requester } from './requester.ts'
import { Responder, type ResponderContext } from './responder.ts'

/** Small and large frames use separate streams (lanes), to avoid head-of-line blocking. */
export const PROTOCOLS = { small: '/seedmesh/small/1.0.0', large: '/seedmesh/large/1.0.0' } as const
export type LaneName = keyof typeof PROTOCOLS
export const LANE_NAMES = ['small', 'large'] as const

// A graceful close ends the streams first, so wait this long before treating a lost stream as a fault.
const CLOSE_GRACE_MS = 1000

/** The wire protocol on one connection: two lanes, and requests in both directions. */
export class Channel {
  readonly lanes: Record<LaneName, Lane>
  readonly requester: Requester
  readonly #responder: Responder
  readonly #pacer: Pacer
  readonly #opening = new AbortController()
  #cancelAbort: Cancel | undefined

  constructor(connection: PooledConnection, shared: ResponderContext) {
    const { clock } = shared.context
    const { signal } = this.#opening
    const onBroken = (cause?: unknown): void => {
      if (signal.aborted) return
      this.#cancelAbort ??= clock.after(CLOSE_GRACE_MS, () =>
        connection.abort(new Error('A kept stream was lost.', { cause })),
      )
    }
    const onHeader = (header: Header): BodySink | undefined => this.#receive(header)
    this.lanes = { small: new Lane(onHeader, onBroken), large: new Lane(onHeader, onBroken) }

    this.#pacer = new Pacer(clock, this.lanes, () =>
      connection.abort(new Error('The peer sends and never reads.')),
    )
    this.requester = new Requester(connection, clock, this.#pacer)
    this.#responder = new Responder(connection, shared, this.#pacer)

    if (connection.direction === 'inbound') return
    for (const name of LANE_NAMES) {
      connection
        .openStream(PROTOCOLS[name], signal, { optimistic: true })
        .then((stream) => this.lanes[name].attach(stream), onBroken)
    }
  }

  hurry(): void {
    this.#pacer.send({ type: FrameType.hurry, id: 0 })
  }

  close(): void {
    this.#opening.abort()
    this.#cancelAbort?.()
    this.requester.close()
    this.#responder.close()
    this.#pacer.close()
  }

  #receive(header: Header): BodySink | undefined {
    if (this.#opening.signal.aborted) return undefined
    switch (header.type) {
      case FrameType.request:
      case FrameType.unhurried:
        return this.#responder.receive(header)
      case FrameType.hurry:
        this.#responder.hurry()
        return undefined
      case FrameType.cancel:
        this.#responder.cancel(header.id)
        return undefined
      case FrameType.probe:
        this.#pacer.send({ type: FrameType.echo, id: header.id })
        return undefined
      case FrameType.echo:
        this.#pacer.echoed()
        return undefined
      case FrameType.reply:
      case FrameType.error:
      case FrameType.progress:
        return this.requester.receive(header)
      default:
        return undefined
    }
  }
}
