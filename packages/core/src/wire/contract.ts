import type { Cancel } from '../base/clock.ts'
import type { Listenable } from '../base/emitter.ts'
import type { ErrorCode } from '../base/errors.ts'
import type { PeerId } from '../base/keys.ts'
import type { PooledConnection } from '../pool/contract.ts'

/** A message type, as scripts/generate-messages.mjs writes it. */
export interface Codec<T> {
  encode(message: Partial<T>): Uint8Array
  /** The same bytes as `encode`, in pieces, so that a large field need not be copied. */
  encodeParts?(message: Partial<T>): Uint8Array[]
  decode(bytes: Uint8Array): T
}

/** Who may call a method: anyone, an admitted peer, one that may write, an admin, or a gateway that we trust. */
export type Permission = 'anyone' | 'read' | 'write' | 'admin' | 'gateway'

export interface MethodInfo {
  /** Wire format, never renumber. 1-9 access, 10-19 blobs, 20-39 docs, 40-59 routing, 60-79 nat. */
  readonly id: number
  readonly name: string
  readonly needs: Permission
  /** Moves chunks of content. Bulk requests have an allowance of their own, so they delay no others. */
  readonly bulk?: boolean
  /** Its frames carry content, though not chunks. Like those of a bulk method, they yield to all others. */
  readonly content?: boolean
  /** Checked against the frame's header, before the body is buffered. */
  readonly maxRequestBytes: number
  readonly maxReplyBytes: number
}

/** Every method is idempotent: a request whose connection dies is sent again over another. */
export interface Method<Request, Reply> extends MethodInfo {
  readonly request: Codec<Request>
  readonly reply: Codec<Reply>
}

/** Defines a method. Each message comes with the most bytes that it may have. */
export function method<Request, Reply>(
  id: number,
  name: string,
  needs: Permission,
  [request, maxRequestBytes]: [Codec<Request>, number],
  [reply, maxReplyBytes]: [Codec<Reply>, number],
): Method<Request, Reply> {
  return { id, name, needs, request, maxRequestBytes, reply, maxReplyBytes }
}

export interface Caller {
  readonly peerId: PeerId
  readonly connection: PooledConnection
  /** Aborts when the caller cancels or the connection closes. */
  readonly signal: AbortSignal
  /**
   * Tells the caller that a long request is making progress, which restarts its timeout. `moved` says that bytes
   * of the answer are arriving here from elsewhere, which restarts the timeout of the app's call too.
   */
  progress(how?: 'moved'): void
  /** Calls `fn` once the answer has been written, or never will be. */
  whenOver(fn: () => void): void
}

/** A `SeedmeshError` that a handler throws reaches the caller with its code and message. */
export type Handler<Request, Reply> = (
  request: Request,
  caller: Caller,
) => Partial<Reply> | Promise<Partial<Reply>>

export interface RequestOptions {
  signal?: AbortSignal
  /**
   * Time without a reply or progress, then `TIMEOUT`.
   * @default 30000
   */
  timeoutMs?: number
  /** The other peer is working on it, or as `onTransfer`. */
  onProgress?: () => void
  /**
   * Bytes have moved: the request's own, or those of another request that it waits behind. It is given the
   * bytes of the reply so far.
   */
  onTransfer?: ((receivedBytes: number) => void) | undefined
  /**
   * Content is sent lowest first.
   * @default 0
   */
  priority?: number
  /** Once any of the request has been sent, wait for its answer in spite of `signal`. */
  finishIfBegun?: boolean
  /** Dial, once and within `timeoutMs`, if the peer is not connected. Without it that is `OFFLINE`. */
  dial?: boolean
  /**
   * Reject at once if the peer is busy, for a caller that has another to turn to. Otherwise the request is sent
   * again with back-off, for up to `timeoutMs`.
   */
  failIfBusy?: boolean
  /**
   * An empty reply may wait up to a second, for another frame to share its packet, as TCP's delayed ACK does.
   * `hurry` ends the wait.
   */
  unhurried?: boolean
  /** Use this connection and no other. */
  connection?: PooledConnection
}

/**
 * Decides on a request from its header. It throws, or rejects, to refuse. It may return a function,
 * which is called once the request is over.
 */
export type Guard = (
  connection: PooledConnection,
  method: MethodInfo,
  requestBytes: number,
) => Cancel | undefined | Promise<Cancel | undefined>

export interface WireEvents {
  /** A request to another peer is being sent. */
  asking: { peerId: PeerId }
  /** A request from another peer has been answered. */
  served: { peerId: PeerId; method: string; durationMs: number; code?: ErrorCode }
}

/**
 * Requests and replies between peers. Requests may overtake each other. One whose peer is lost
 * rejects with `OFFLINE`, and one whose reply cannot be read with `INVALID_ARGUMENT`.
 */
export interface Wire extends Listenable<WireEvents> {
  serve<Request, Reply>(method: Method<Request, Reply>, handler: Handler<Request, Reply>): void
  request<Request, Reply>(
    peerId: PeerId,
    method: Method<Request, Reply>,
    request: Partial<Request>,
    options?: RequestOptions,
  ): Promise<Reply>
  /** Asks a peer for the replies to the unhurried requests so far. */
  hurry(peerId: PeerId): void
  /** Resolves when no request from another peer is being served. */
  idle(): Promise<void>
}
