import { equalBytes } from '../../base/bytes.ts'
import { isPlain } from '../model/value-codec.ts'

/**
 * Structural sharing: `next`, frozen, with every part that equals its part in `previous` replaced by that. A view
 * that compares by identity then redraws one changed card, and not the board.
 */
export function share(previous: unknown, next: unknown): unknown {
  if (previous === next) return previous
  if (previous instanceof Uint8Array && next instanceof Uint8Array)
    return equalBytes(previous, next) ? previous : next
  // A schema may make these.
  if (previous instanceof Date && next instanceof Date) return +previous === +next ? previous : next
  const isList = Array.isArray(next)
  if (!isList && !isPlain(next)) return next
  const old = (isList ? Array.isArray(previous) : isPlain(previous))
    ? (previous as Record<string, unknown>)
    : undefined
  const entries = Object.entries(next)
  let isSame = old !== undefined && Object.keys(old).length === entries.length
  for (const entry of entries) {
    const isOld = old !== undefined && Object.hasOwn(old, entry[0])
    const before = isOld ? old[entry[0]] : undefined
    entry[1] = share(before, entry[1])
    isSame &&= isOld && entry[1] === before
  }
  if (isSame) return previous
  return Object.freeze(isList ? entries.map(([, item]) => item) : Object.fromEntries(entries))
}
