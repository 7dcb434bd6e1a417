import { concat, readUint, writeUint } from '../../base/bytes.ts'
import { malformed } from '../errors.ts'
import { MAX_NAME_BYTES, MAX_SNAPSHOT_BYTES, MAX_TREE_DEPTH } from './limits.ts'
import type { Change } from './value-codec.ts'

// The fields of one update, as a Merkle tree written out in pre-order:
//   0, left, right                                   a branch, hashed as 0 and its children's hashes
//   1, hash                                          a subtree that was pruned
//   2, name length (2), value length (4), name, value   a leaf, hashed as it is written

const BRANCH = Uint8Array.of(0)
const PRUNED = Uint8Array.of(1)
const LEAF = 2
export const LEAF_HEADER_BYTES = 7

export type Hash = (bytes: Uint8Array) => Uint8Array
/** A branch, or the bytes of one of the other two kinds of node. */
export type Tree = Uint8Array | [Tree, Tree]
/** `path` is 1 for the root, and 2p and 2p + 1 for the children of p. The rest are offsets. */
export type LeafVisitor = (path: number, nameAt: number, valueAt: number, end: number) => void

export function buildTree(changes: readonly Change[], from = 0, to = changes.length): Tree {
  if (to - from > 1) {
    const middle = (from + to + 1) >> 1
    return [buildTree(changes, from, middle), buildTree(changes, middle, to)]
  }
  const { name, value } = changes[from] as Change
  const leaf = new Uint8Array(LEAF_HEADER_BYTES + name.length + value.length)
  leaf[0] = LEAF
  writeUint(leaf, 1, 2, name.length)
  writeUint(leaf, 3, 4, value.length)
  leaf.set(name, LEAF_HEADER_BYTES)
  leaf.set(value, LEAF_HEADER_BYTES + name.length)
  return leaf
}

/** Reads the tree that starts at `start`, and returns it with its end. Throws if it is malformed. */
export function readTree(bytes: Uint8Array, start: number, visit?: LeafVisitor): [Tree, number] {
  let at = start
  const read = (path: number): Tree => {
    const from = at
    const tag = bytes[from]
    if (tag === BRANCH[0] && path < 1 << MAX_TREE_DEPTH) {
      at++
      return [read(2 * path), read(2 * path + 1)]
    }
    if (tag === PRUNED[0]) at += 33
    else if (tag === LEAF && from + LEAF_HEADER_BYTES <= bytes.length) {
      const nameBytes = readUint(bytes, from + 1, 2)
      const valueBytes = readUint(bytes, from + 3, 4)
      if (nameBytes > MAX_NAME_BYTES || valueBytes > MAX_SNAPSHOT_BYTES) throw malformed()
      at += LEAF_HEADER_BYTES + nameBytes + valueBytes
      visit?.(path, from + LEAF_HEADER_BYTES, at - valueBytes, at)
    } else throw malformed()
    if (at > bytes.length) throw malformed()
    return bytes.subarray(from, at)
  }
  return [read(1), at]
}

export function writeTree(header: Uint8Array, tree: Tree): Uint8Array {
  const pieces = [header]
  const write = (node: Tree): void => {
    if (!Array.isArray(node)) return void pieces.push(node)
    pieces.push(BRANCH)
    node.forEach(write)
  }
  write(tree)
  return concat(pieces)
}

const branchBytes = new Uint8Array(65)

export function rootOf(tree: Tree, hash: Hash): Uint8Array {
  if (!Array.isArray(tree)) return isPruned(tree) ? tree.subarray(1) : hash(tree)
  const left = rootOf(tree[0], hash)
  branchBytes.set(rootOf(tree[1], hash), 33)
  branchBytes.set(left, 1)
  return hash(branchBytes)
}

/** Keeps the leaves at `paths`. Each largest subtree without one becomes a single hash. */
export function pruneTree(tree: Tree, paths: ReadonlySet<number>, hash: Hash): Tree {
  const drop = (node: Tree): Tree => concat([PRUNED, rootOf(node, hash)])
  const prune = (node: Tree, path: number): Tree | undefined => {
    if (!Array.isArray(node)) return paths.has(path) ? node : undefined
    const left = prune(node[0], 2 * path)
    const right = prune(node[1], 2 * path + 1)
    return left || right ? [left ?? drop(node[0]), right ?? drop(node[1])] : undefined
  }
  return prune(tree, 1) ?? drop(tree)
}

/** Every leaf that either of two prunings of one tree has. */
export function mergeTrees(a: Tree, b: Tree): Tree {
  if (Array.isArray(a) && Array.isArray(b)) return [mergeTrees(a[0], b[0]), mergeTrees(a[1], b[1])]
  return isPruned(a) ? b : a
}

function isPruned(node: Tree): boolean {
  return node[0] === PRUNED[0]
}
