import type { Progress } from '../blobs/api.ts'

/** The options of `peer.fetch`: those of `fetch`, and these. */
export interface FetchOptions extends RequestInit {
  /** How long the call may go without progress until it resolves. By default, as long as `fetch` would. */
  timeoutMs?: number
  /**
   * How soon the app needs the file, as a player knows from its buffer. Until then other readers are waited for,
   * even where the server is faster. With 0, not even the gateway is.
   */
  dueInMs?: number
  /** Called as a shared file arrives, since its response comes only once it is whole. */
  onProgress?: (progress: Progress) => void
}
