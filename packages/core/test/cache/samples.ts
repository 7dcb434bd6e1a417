import { encodeKey } from '../../src/base/keys.ts'

// Nothing here may need Node or Vitest: the store suite also runs inside a browser.

function hashOf(n) {
  const hash = new Uint8Array(32)
  new DataView(hash.buffer).setUint32(0, n)
  return hash
}

export const blobKey = (n) => encodeKey('blob', hashOf(n))
export const docKey = (n) => encodeKey('doc', hashOf(n))

export const USE = { kind: 'use' } as const
export const UPDATE = { kind: 'update' } as const
export const CHUNK = 256 * 1024

/** Bytes that differ by `seed` and by position, so that a part read from the wrong place shows. */
export function filled(length, seed = 0) {
  const bytes = new Uint8Array(length)
  for (let i = 0; i < length; i++) bytes[i] = seed + i * 7 + (i >> 8)
  return bytes
}

/** Bytes that do not compress. */
export function noise(length) {
  const bytes = new Uint8Array(length)
  for (let at = 0; at < length; at += 65536) crypto.getRandomValues(bytes.subarray(at, at + 65536))
  return bytes
}

/** Writes an entry of one part that is charged exactly `chargedBytes`. */
export function put(cache, key, chargedBytes, extra = {}) {
  return cache.write(key, { cause: USE, put: [['m', filled(chargedBytes - cache.charge(0, 1))]], ...extra })
}

export const keysOf = (cache) => Array.from(cache.entries(), (entry) => entry.key)

export const nextEvent = (cache, name) => new Promise((resolve) => cache.on(name, resolve))

/** A clock that moves, and fires timers, only when told to. */
export function manualClock(startMs = 1_700_000_000_000) {
  const timers = new Set<{ atMs: number; fn: () => void }>()
  let nowMs = startMs
  return {
    timers,
    now: () => nowMs,
    elapsedMs: () => nowMs - startMs,
    random: () => 0.5,
    after(delayMs, fn) {
      const timer = { atMs: nowMs + delayMs, fn }
      timers.add(timer)
      return () => void timers.delete(timer)
    },
    /** Jumps, as a throttled tab's clock does: each timer that is due fires once. */
    advance(ms) {
      nowMs += ms
      for (const timer of [...timers]) if (timer.atMs <= nowMs && timers.delete(timer)) timer.fn()
    },
  }
}

export function same(actual, expected, what = 'value') {
  const [got, wanted] = [actual, expected].map((it) => JSON.stringify(it, show))
  if (got !== wanted) throw new Error(`${what}: expected ${wanted}, got ${got}`)
}

function show(_name, value) {
  if (value instanceof Map) return [...value].sort(([a], [b]) => (a < b ? -1 : 1))
  if (!(value instanceof Uint8Array)) return value
  let hash = 0
  for (let i = 0; i < value.length; i++) hash = (Math.imul(hash, 31) + value[i]) | 0
  return `${value.length} bytes, hash ${hash}`
}
