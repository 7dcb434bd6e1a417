import { type ByteStream, isUnsupportedProtocol, type RawConnection } from '../../transport/contract.ts'
import type { CloseReason } from '../contract.ts'

/** The dialler opens this stream on every connection. Doing so offers the connection to the other pool. */
export const CONTROL_PROTOCOL = '/seedmesh/pool/1'

// Wire format, never reorder: each message is one byte, its index in this list. Unknown bytes are ignored.
const MESSAGES = ['accept', 'ping', 'pong', 'propose-idle', 'bye', 'bye-idle', 'bye-limit'] as const
export type ControlMessage = (typeof MESSAGES)[number]

/** The message that tells the other side why we close. Faults have none. */
export const GOODBYES: Partial<Record<CloseReason, ControlMessage>> = {
  local: 'bye',
  idle: 'bye-idle',
  limit: 'bye-limit',
}

export interface ControlListener {
  message(message: ControlMessage): void
  /** The other side has finished with the stream, or it broke. */
  lost(error?: Error): void
}

/** Reads messages from the stream, and returns a function that sends one. */
export function openControl(
  stream: ByteStream,
  listener: ControlListener,
): (message: ControlMessage) => void {
  // A set, so that a peer that pings and never reads cannot make us queue without end.
  let queued: Set<ControlMessage> | undefined
  const send = (message: ControlMessage): void => {
    if (queued) queued.add(message)
    else if (!stream.write([Uint8Array.of(MESSAGES.indexOf(message))])) queued = new Set()
  }
  stream.listen({
    data(bytes) {
      // Messages are idempotent, so repeats within one read are dropped.
      for (const byte of new Set(bytes)) {
        const message = MESSAGES[byte]
        if (message) listener.message(message)
      }
    },
    drain() {
      const messages = queued ?? []
      queued = undefined
      for (const message of messages) send(message)
    },
    end: () => listener.lost(),
    close: (error) => listener.lost(error),
  })
  return send
}

/**
 * Asks whether the other side has a pool, and offers it nothing. Any libp2p node answers, so this also serves
 * as a ping. Rejects if the connection fails first.
 */
export async function hasPool(raw: RawConnection): Promise<boolean> {
  try {
    const stream = await raw.openStream(CONTROL_PROTOCOL, new AbortController().signal)
    stream.abort(new Error('The stream was only a question.'))
    return true
  } catch (error) {
    if (isUnsupportedProtocol(error)) return false
    throw error
  }
}
