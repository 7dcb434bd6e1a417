const encoder = new TextEncoder()
const decoder = new TextDecoder()

export const KIB = 1024
export const MIB = 1024 * KIB
export const GIB = 1024 * MIB

/** Most names are such, and a loop copies them several times faster than `TextEncoder` does. */
const SHORT_ASCII = /^[ -~]{0,64}$/

export function utf8(text: string): Uint8Array {
  if (!SHORT_ASCII.test(text)) return encoder.encode(text)
  const bytes = new Uint8Array(text.length)
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at)
  return bytes
}

export function fromUtf8(bytes: Uint8Array): string {
  return decoder.decode(bytes)
}

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0))
  let offset = 0
  for (const part of parts) {
    whole.set(part, offset)
    offset += part.length
  }
  return whole
}

/** Orders byte strings as a dictionary does. Not constant-time. */
export function compareBytes(a: Uint8Array, b: Uint8Array): number {
  const shared = Math.min(a.length, b.length)
  for (let i = 0; i < shared; i++) {
    if (a[i] !== b[i]) return (a[i] as number) - (b[i] as number)
  }
  return a.length - b.length
}

export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && compareBytes(a, b) === 0
}

/** A character for each byte, as a key for a map. It is for a few bytes only. */
export function textOf(bytes: Uint8Array): string {
  return String.fromCharCode.apply(undefined, bytes as unknown as number[])
}

/** Big-endian. A view of a small array would move its bytes off the heap, which is slow. */
export function readUint(bytes: Uint8Array, at: number, length: number): number {
  let value = 0
  for (let end = at + length; at < end; at++) value = 256 * value + (bytes[at] as number)
  return value
}

export function writeUint(bytes: Uint8Array, at: number, length: number, value: number): void {
  for (let to = at + length - 1; to >= at; to--, value = Math.floor(value / 256)) bytes[to] = value % 256
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength)
}
