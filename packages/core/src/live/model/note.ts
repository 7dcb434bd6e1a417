import { concat, equalBytes, readUint, utf8, writeUint } from '../../base/bytes.ts'
import type { Tree } from './merkle-tree.ts'

// A note adds two signed facts to an update. It is the right child of the tree's root, in the shape of a pruned
// subtree, so a release that knows nothing of notes verifies it and keeps it:
//   1, "seedmesh" (8), the writer's own time in microseconds (8), a link (16). Either may be all zeros.

const MARK = utf8('\x01seedmesh')
const LINK_AT = MARK.length + 8
export const LINK_BYTES = 16

export interface Note {
  /** The writer's own time, where the update's timestamp had to run far ahead of it to outrank another. */
  ownTimestamp?: number | undefined
  /** The start of the hash of the version and the signatures of an earlier update by the same author. */
  link?: Uint8Array | undefined
}

export function withNote(fields: Tree, { ownTimestamp, link }: Note): Tree {
  if (!ownTimestamp && !link) return fields
  const note = concat([MARK, new Uint8Array(8), link ?? new Uint8Array(LINK_BYTES)])
  writeUint(note, MARK.length, 8, ownTimestamp ?? 0)
  return [fields, note]
}

export function noteIn(tree: Tree): Note | undefined {
  const note = Array.isArray(tree) && tree[1]
  if (!(note instanceof Uint8Array) || !equalBytes(note.subarray(0, MARK.length), MARK)) return undefined
  return {
    ownTimestamp: readUint(note, MARK.length, 8) || undefined,
    link: note.subarray(LINK_AT),
  }
}
