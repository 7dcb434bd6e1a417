import type { Cancel, Clock } from '../base/clock.ts'
import { insertByPriority, remove } from '../base/sorted.ts'
import { type Body, encodeHeader, FrameType, lengthOf } from './frames.ts'
import { type Lane, SMALL_BODY_BYTES } from './lane.ts'
import { IN_FLIGHT, MAX_QUEUED_FRAMES } from './limits.ts'
import { SendWindow } from './send-window.ts'

/** Content up to this size, such as the reply to a chunk that was put, is not worth holding back. */
const UNPACED_BYTES = 512
/** The longest that a frame waits for another to share its packet. */
const HOLD_MS = 1000

export interface Frame {
  type: number
  id: number
  method?: number
  body?: Body
  /** Given for content, which goes lowest first. Any other frame goes ahead of all content. */
  priority?: number | undefined
  /** A part of a paced frame has been written. */
  onSlice?(): void
  /** It has left the queue. */
  onSent?(): void
}

interface Queued {
  readonly frame: Frame
  readonly priority: number
  /** What is still to be written, of the header and the body. */
  readonly parts: Uint8Array[]
}

/** Whether a frame with a body of this length waits for the send window. */
export function isPaced(length: number, isContent: boolean): boolean {
  return length > (isContent ? UNPACED_BYTES : SMALL_BODY_BYTES)
}

/**
 * Sends the frames of one connection. Control frames and doc updates go at once. Content and large frames
 * wait here and go in slices, as the `SendWindow` allows. So the path never holds a long queue, and even on a
 * slow link the receiver sees bytes every second.
 */
export class Pacer {
  readonly #clock: Clock
  readonly #small: Lane
  readonly #large: Lane
  readonly #onOverflow: () => void
  readonly #window = new SendWindow()
  readonly #smallQueue: Queued[] = []
  readonly #largeQueue: Queued[] = []
  readonly #held: Uint8Array[] = []
  #cancelHold: Cancel | undefined
  /** The large frame that is partly written. Nothing else may use its lane until it is complete. */
  #started: Queued | undefined
  /** How many more bytes the small queue has sent than the large one, while both had frames. */
  #smallLeadBytes = 0
  #scheduled = false
  #closed = false

  constructor(clock: Clock, lanes: { small: Lane; large: Lane }, onOverflow: () => void) {
    this.#onOverflow = onOverflow
    this.#clock = clock
    this.#small = lanes.small
    this.#large = lanes.large
    lanes.large.onDrain = () => this.#schedule()
  }

  send(frame: Frame): void {
    const { type, id, method = 0, body = [], priority = -1, onSent } = frame
    const length = lengthOf(body)
    const parts = [encodeHeader({ type, id, method, length }), ...body]
    this.sendHeld()
    if (this.#closed) onSent?.()
    else if (!isPaced(length, priority >= 0)) this.#small.send(parts, onSent)
    else {
      const queue = length > SMALL_BODY_BYTES ? this.#largeQueue : this.#smallQueue
      insertByPriority(queue, { frame, priority, parts })
      this.#schedule()
    }
    // Paced frames need no such check: each is a request or a reply, and those are limited.
    if (this.#small.queuedFrames > MAX_QUEUED_FRAMES) this.#onOverflow()
  }

  /** Keeps a frame that has no body until the next one goes. It counts as sent. */
  hold({ type, id, onSent }: Frame): void {
    onSent?.()
    if (this.#closed) return
    this.#held.push(encodeHeader({ type, id, method: 0, length: 0 }))
    this.#cancelHold ??= this.#clock.after(HOLD_MS, () => this.sendHeld())
    if (this.#held.length >= IN_FLIGHT.ordinary) this.sendHeld()
  }

  sendHeld(): void {
    if (this.#held.length === 0) return
    this.#cancelHold?.()
    this.#cancelHold = undefined
    this.#small.send(this.#held.splice(0))
    if (this.#small.queuedFrames > MAX_QUEUED_FRAMES) this.#onOverflow()
  }

  /** Takes back a paced frame of which nothing has been written. Returns whether it did. */
  withdraw(frame: Frame): boolean {
    return [this.#smallQueue, this.#largeQueue].some((queue) => {
      const queued = queue.find((it) => it.frame === frame)
      return queued !== undefined && remove(queue, queued)
    })
  }

  echoed(): void {
    this.#window.echoed(this.#clock.elapsedMs())
    this.#schedule()
  }

  /** Drops what is still queued, as if it had been sent. */
  close(): void {
    this.#closed = true
    this.sendHeld()
    const dropped = [this.#started, ...this.#smallQueue.splice(0), ...this.#largeQueue.splice(0)]
    this.#started = undefined
    for (const queued of dropped) queued?.frame.onSent?.()
    this.#small.close()
    this.#large.close()
  }

  #schedule(): void {
    if (this.#scheduled) return
    this.#scheduled = true
    Promise.resolve().then(() => {
      this.#scheduled = false
      while (this.#window.isOpen && this.#writeNext());
    })
  }

  /** The two queues share the window equally, so that neither many small files nor one large one starve. */
  #writeNext(): boolean {
    const hasLarge = this.#large.isIdle && (this.#started ?? this.#largeQueue[0]) !== undefined
    const small = !hasLarge || this.#smallLeadBytes <= 0 ? this.#smallQueue.shift() : undefined
    if (!small && !hasLarge) return false
    const nowMs = this.#clock.elapsedMs()
    if (this.#window.beforeWrite(nowMs)) this.#probe()
    const bytes = small ? this.#writeSmall(small) : this.#writeSlice()
    const hasBoth = hasLarge && this.#smallQueue.length > 0
    this.#smallLeadBytes = hasBoth ? this.#smallLeadBytes + (small ? bytes : -bytes) : 0
    if (this.#window.afterWrite(bytes, nowMs)) this.#probe()
    return true
  }

  #writeSmall({ frame, parts }: Queued): number {
    this.#small.send(parts, frame.onSent)
    frame.onSlice?.()
    return lengthOf(parts)
  }

  #writeSlice(): number {
    const queued = this.#started ?? (this.#largeQueue.shift() as Queued)
    const { frame, parts } = queued
    const { sliceBytes } = this.#window
    // A frame that is written whole reaches the receiver's cache without a copy, so that is worth some excess.
    const isLast = lengthOf(parts) <= 2 * sliceBytes
    const slice = isLast ? parts : take(parts, sliceBytes)
    const bytes = lengthOf(slice)
    this.#started = isLast ? undefined : queued
    // The probe and the small frames that are waiting must not end up behind this slice.
    this.#small.flush()
    this.#large.send(slice, isLast ? frame.onSent : undefined)
    this.#large.flush()
    frame.onSlice?.()
    return bytes
  }

  #probe(): void {
    this.send({ type: FrameType.probe, id: 0 })
  }
}

/** Removes the first `bytes` from `parts`, which must have more, and returns them. */
function take(parts: Uint8Array[], bytes: number): Uint8Array[] {
  const taken: Uint8Array[] = []
  for (let left = bytes; left > 0; ) {
    const part = parts.shift() as Uint8Array
    if (part.length > left) parts.unshift(part.subarray(left))
    taken.push(part.subarray(0, left))
    left -= part.length
  }
  return taken
}
