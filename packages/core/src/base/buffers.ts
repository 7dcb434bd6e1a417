/**
 * Frees large buffers ahead of the collector, where a runtime gains by it. Nobody may read the bytes
 * afterwards. Either call may do nothing.
 */
export interface Buffers {
  /** Frees them once this turn of the event loop is over. */
  discardSoon(bytes: Uint8Array): void
  /** Frees them once they have been encrypted for sending, so they cannot be sent twice. */
  discardOnceSent(bytes: Uint8Array): void
}
