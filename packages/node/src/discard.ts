import { KIB } from '#core/base/bytes.ts'

// Smaller buffers may be slices of one that Node or `ws` still uses.
const MIN_BYTES = 128 * KIB

/**
 * Frees a large buffer that nobody will read again. Left to the collector, tens of MiB of them gather,
 * and each new one is then fresh memory, which costs more in page faults than encrypting it does.
 */
export function discard({ buffer, byteLength }: Uint8Array): void {
  // Node 20 has no transfer(), and leaves it to the collector.
  if (byteLength >= MIN_BYTES && byteLength === buffer.byteLength) (buffer as ArrayBuffer).transfer?.(0)
}
