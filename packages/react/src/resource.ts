import type { Peer, SeedmeshError } from 'seedmesh'

/** These pass by themselves, so the opening is tried again: when the peer comes online, or else after a pause. */
const PASSING = ['OFFLINE', 'TIMEOUT', 'RATE_LIMITED']
const RETRY_MS = 5000

/** How to open one thing, and to follow it. */
export interface Source<Handle, Snapshot> {
  open(signal: AbortSignal): Promise<Handle>
  /** Calls `show` at once and after each change. Returns a function that closes the handle. */
  follow(handle: Handle, show: (snapshot: Snapshot) => void): () => unknown
  failed(error: SeedmeshError): Snapshot
}

/** An external store, as React calls it, which is open for as long as it has subscribers. */
export class Resource<Handle, Snapshot extends object> {
  /** Undefined while it is loading. */
  snapshot: Snapshot | undefined
  readonly #source: Source<Handle, Snapshot>
  readonly #peer: Peer | undefined
  readonly #onClose: (() => void) | undefined
  readonly #listeners = new Set<() => void>()
  /** The attempt that is under way, or has succeeded. */
  #attempt: AbortController | undefined
  /** Closes the handle, or calls off the next attempt. */
  #end: (() => unknown) | undefined

  constructor(source: Source<Handle, Snapshot>, peer?: Peer, onClose?: () => void) {
    this.#source = source
    this.#peer = peer
    this.#onClose = onClose
  }

  subscribe(listener: () => void): () => void {
    // What has failed may open now, as a space does after a join. Not so a peer, whose password would be tried again.
    if (!this.#attempt && (this.#peer || !this.snapshot)) void this.#open()
    this.#listeners.add(listener)
    return () => {
      this.#listeners.delete(listener)
      // StrictMode, a hot reload and a change of route all subscribe again within the same turn.
      queueMicrotask(() => this.#listeners.size === 0 && this.#close())
    }
  }

  async #open(): Promise<void> {
    this.#stop()
    this.#attempt = new AbortController()
    const { signal } = this.#attempt
    const show = (snapshot: Snapshot): void => {
      if (signal.aborted) return
      this.snapshot = Object.freeze(snapshot)
      for (const listener of [...this.#listeners]) listener()
    }
    try {
      const end = this.#source.follow(await this.#source.open(signal), show)
      if (signal.aborted) end()
      else this.#end = end
    } catch (error) {
      if (signal.aborted) return
      this.#attempt = undefined
      if (PASSING.includes((error as SeedmeshError).code)) this.#retryLater()
      show(this.#source.failed(error as SeedmeshError))
    }
  }

  #retryLater(): void {
    const timer = setTimeout(() => this.#open(), RETRY_MS)
    const off = this.#peer?.on('online', () => this.#open())
    this.#end = () => {
      clearTimeout(timer)
      off?.()
    }
  }

  #stop(): void {
    this.#attempt?.abort()
    this.#end?.()
    this.#attempt = undefined
    this.#end = undefined
  }

  #close(): void {
    this.#stop()
    this.snapshot = undefined
    this.#onClose?.()
  }
}
