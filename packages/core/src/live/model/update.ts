import { compareBytes, concat, equalBytes, readUint, textOf, utf8, writeUint } from '../../base/bytes.ts'
import type { Crypto, Signer } from '../../base/crypto.ts'
import { hasWeakPoint, SIGNATURE_BYTES } from '../../base/ed25519.ts'
import { type DocKey, keyBytes } from '../../base/keys.ts'
import { malformed } from '../errors.ts'
import type { DocDescriptor } from './descriptor.ts'
import { MAX_SNAPSHOT_BYTES, MAX_TREE_DEPTH, MAX_UPDATE_BYTES, MAX_VALUE_BYTES } from './limits.ts'
import { buildTree, type Hash, mergeTrees, pruneTree, readTree, rootOf, writeTree } from './merkle-tree.ts'
import { LINK_BYTES, noteIn, withNote } from './note.ts'
import { type Change, decodeValue } from './value-codec.ts'

// timestamp (8), author (32), Merkle root (32), signature (64), tree. The first three are the version:
// compared as bytes, they order writes by clock, then author, then hash.
const AUTHOR_AT = 8
const ROOT_AT = 40
const SIGNATURE_AT = 72
const HEAD_BYTES = 136
const DOMAIN = utf8('seedmesh/update/1\0')

// In an encrypted doc the tree is preceded by this byte, which starts no tree, and by a second signature of
// the same message, by the doc's write key.
const COSIGNED = 3
const COSIGNED_HEAD_BYTES = HEAD_BYTES + 1 + SIGNATURE_BYTES

/** How far a timestamp may be ahead for ordinary reasons: two clocks, each a minute from its gateway's. */
export const MAX_LEAD_MS = 120_000

// Without ignoreBOM, a name that starts with U+FEFF would become another field's.
const nameDecoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

/** One field of an update. It points into the update's bytes, which are all that a copy keeps. */
export interface Entry {
  readonly update: Update
  readonly field: string
  /** Its place in the tree, which pruning does not change. */
  readonly path: number
  /** Of its name and value. */
  readonly size: number
  /** Where its value is. One that is pruned away keeps the bytes that it was in. */
  bytes: Uint8Array
  at: number
  end: number
  /** Whether it is the latest write to its field in the replica that has it. */
  current: boolean
}

/** One signed write to one or more fields, less those that have been overwritten since. */
export class Update {
  /** Half of the hash of its version, a character for each byte. */
  readonly id: string
  /** The first and second 32 bits of `id`. */
  readonly idHigh: number
  readonly idLow: number
  /** Microseconds since the Unix epoch, on the hybrid logical clock. */
  readonly timestamp: number
  /** Milliseconds since the Unix epoch, by the writer's own clock. */
  readonly timeMs: number
  /** The path of the subtree that has the fields: the root, or its left child if the right one is a note. */
  readonly fieldsPath: number
  bytes: Uint8Array
  entries: Entry[] = []
  // Its replica keeps these four: how many entries are current, a digest of which they are, the size
  // of the others, and what the update counts for in the replica's `encodedBytes`.
  liveEntries = 0
  fieldDigest = 0
  staleBytes = 0
  countedBytes = 0
  /** In a log: its entry's id, once that has been worked out. */
  recordId: string | undefined
  readonly #hash: Hash
  readonly #treeAt: number

  /** Reads the update at `start`, and copies its bytes. Throws if it is malformed, but verifies nothing. */
  constructor(hash: Hash, source: Uint8Array, start = 0) {
    let size = 0
    this.#treeAt = source[start + HEAD_BYTES] === COSIGNED ? COSIGNED_HEAD_BYTES : HEAD_BYTES
    const [tree, end] = readTree(source, start + this.#treeAt, (path, nameAt, at, to) => {
      size += to - nameAt
      this.entries.push({
        update: this,
        field: readName(source.subarray(nameAt, at)),
        path,
        size: to - nameAt,
        bytes: source,
        at: at - start,
        end: to - start,
        current: false,
      })
    })
    this.#hash = hash
    this.bytes = new Uint8Array(source.subarray(start, end))
    for (const entry of this.entries) entry.bytes = this.bytes
    this.timestamp = readUint(source, start, AUTHOR_AT)
    if (size > MAX_UPDATE_BYTES || !Number.isSafeInteger(this.timestamp)) throw malformed()
    const note = noteIn(tree)
    this.fieldsPath = note ? 2 : 1
    this.timeMs = Math.min(note?.ownTimestamp ?? this.timestamp, this.timestamp) / 1000
    const id = hash(this.version).slice(0, 16)
    this.id = textOf(id)
    this.idHigh = readUint(id, 0, 4) | 0
    this.idLow = readUint(id, 4, 4) | 0
  }

  get version(): Uint8Array {
    return this.bytes.subarray(0, SIGNATURE_AT)
  }

  get author(): Uint8Array {
    return this.bytes.subarray(AUTHOR_AT, ROOT_AT)
  }

  /** What a later update links to this one by. */
  get link(): Uint8Array {
    return this.#hash(this.bytes.subarray(0, this.#treeAt)).slice(0, LINK_BYTES)
  }

  /** The link in its note, which ends its bytes. */
  get linksTo(): Uint8Array | undefined {
    return this.fieldsPath > 1 ? this.bytes.subarray(-LINK_BYTES) : undefined
  }

  /** An earlier release may have stored one, on a runtime that accepted it. No peer takes it from us. */
  get hasWeakSignature(): boolean {
    return hasWeakPoint(this.author, this.bytes.subarray(SIGNATURE_AT))
  }

  /** Drops what is no longer current, and returns the bytes to store or send. */
  prune(): Uint8Array {
    if (this.liveEntries === this.entries.length) return this.bytes
    const entries = this.entries.filter((entry) => entry.current)
    const paths = new Set(entries.map((entry) => entry.path))
    const tree = pruneTree(readTree(this.bytes, this.#treeAt)[0], paths, this.#hash)
    this.bytes = writeTree(this.bytes.subarray(0, this.#treeAt), tree)
    this.entries = entries
    this.staleBytes = 0
    let index = 0
    readTree(this.bytes, this.#treeAt, (_path, _nameAt, at, end) => {
      Object.assign(entries[index++] as Entry, { bytes: this.bytes, at, end })
    })
    return this.bytes
  }

  /** A new copy, with the fields that either this or another copy of the same update has. */
  mergeProofs(other: Update): Update {
    const tree = mergeTrees(readTree(this.bytes, this.#treeAt)[0], readTree(other.bytes, other.#treeAt)[0])
    return new Update(this.#hash, writeTree(this.bytes.subarray(0, this.#treeAt), tree))
  }

  /**
   * Whether its author signed these fields for this doc, and every value can be read. `vouched`
   * says that a valid update of the same author links to this one, which stands in for its signatures.
   */
  async verify(crypto: Crypto, descriptor: DocDescriptor, vouched = false): Promise<boolean> {
    const { bytes } = this
    const treeAt = descriptor.writeKey ? COSIGNED_HEAD_BYTES : HEAD_BYTES
    if (this.#treeAt !== treeAt) return false
    if (vouched ? this.hasWeakSignature : !(await this.#isSigned(crypto, descriptor))) return false
    const root = rootOf(readTree(bytes, this.#treeAt)[0], this.#hash)
    if (!equalBytes(root, bytes.subarray(ROOT_AT, SIGNATURE_AT))) return false
    const maxBytes = descriptor.compactable ? MAX_SNAPSHOT_BYTES : MAX_VALUE_BYTES
    if (this.entries.some((it) => it.end - it.at > maxBytes)) return false
    try {
      for (const entry of this.entries) if (!isDeleted(entry)) decodeValue(valueBytes(entry), maxBytes)
      return true
    } catch {
      return false
    }
  }

  async #isSigned(crypto: Crypto, { key, writeKey }: DocDescriptor): Promise<boolean> {
    const { bytes } = this
    const message = signedBytes(key, this.version)
    const signed = crypto.verify(this.author, message, bytes.subarray(SIGNATURE_AT, HEAD_BYTES))
    const cosigned =
      !writeKey || crypto.verify(writeKey, message, bytes.subarray(HEAD_BYTES + 1, this.#treeAt))
    return (await signed) && cosigned
  }
}

/** A write that is dated, and not signed yet. */
export interface UnsignedUpdate {
  timestamp: number
  changes: readonly Change[]
  /** An earlier update by the same author, for this one to vouch for. */
  previous?: Update | undefined
}

export interface SignOptions extends Pick<UnsignedUpdate, 'previous'> {
  /** The writer's own time, in microseconds. */
  nowTimestamp?: number
  /** The write key of an encrypted doc. */
  writeSigner?: Signer | undefined
}

export async function signUpdate(
  hash: Hash,
  signer: Signer,
  key: DocKey,
  timestamp: number,
  changes: readonly Change[],
  { previous, nowTimestamp = timestamp, writeSigner }: SignOptions = {},
): Promise<Update> {
  const ownTimestamp = timestamp - nowTimestamp > MAX_LEAD_MS * 1000 ? nowTimestamp : undefined
  const hasRoomForNote = changes.length <= 2 ** (MAX_TREE_DEPTH - 1)
  const tree = withNote(buildTree(changes), hasRoomForNote ? { ownTimestamp, link: previous?.link } : {})
  const version = concat([new Uint8Array(AUTHOR_AT), signer.publicKey, rootOf(tree, hash)])
  writeUint(version, 0, AUTHOR_AT, timestamp)
  const message = signedBytes(key, version)
  const [signature, cosignature] = await Promise.all([signer.sign(message), writeSigner?.sign(message)])
  const head = cosignature ? [version, signature, Uint8Array.of(COSIGNED), cosignature] : [version, signature]
  return new Update(hash, writeTree(concat(head), tree))
}

/** Reads updates that lie end to end, as they do in messages and in storage. None may start past `last`. */
export function readUpdates(hash: Hash, bytes: Uint8Array, start = 0, last = bytes.length): Update[] {
  const updates: Update[] = []
  for (let at = start; at < bytes.length; ) {
    if (at > last) throw malformed()
    const update = new Update(hash, bytes, at)
    updates.push(update)
    at += update.bytes.length
  }
  return updates
}

/**
 * The order in which updates are sent and merged. What overwrote part of an update then always
 * comes before the rest of it, so that no cut of the sequence shows half of one.
 */
export function newestFirst(a: Update, b: Update): number {
  return b.timestamp - a.timestamp || (a.id === b.id ? 0 : compareBytes(b.version, a.version))
}

export function valueBytes(entry: Entry): Uint8Array {
  return entry.bytes.subarray(entry.at, entry.end)
}

/** No entry counts as a deleted one. */
export function sameValue(a: Entry | undefined, b: Entry | undefined): boolean {
  if (!a || !b) return (!a || isDeleted(a)) && (!b || isDeleted(b))
  return a === b || equalBytes(valueBytes(a), valueBytes(b))
}

export function isDeleted(entry: Entry): boolean {
  return entry.at === entry.end
}

export function readName(bytes: Uint8Array): string {
  try {
    return nameDecoder.decode(bytes)
  } catch {
    throw malformed()
  }
}

/** The doc's key is signed too, so that a write cannot be replayed into another doc. */
function signedBytes(key: DocKey, version: Uint8Array): Uint8Array {
  return concat([DOMAIN, keyBytes(key), version])
}
