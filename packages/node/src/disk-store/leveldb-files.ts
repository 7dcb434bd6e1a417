// Reads LevelDB's own files, by its doc/log_format.md and doc/table_format.md. LevelDB skips a damaged or missing
// log without a word, and gives up on a table that is cut short; classic-level has no option to change either.

import { varint } from 'multiformats'

const LOG_BLOCK_BYTES = 32_768
const LOG_HEADER_BYTES = 7
const [FULL, FIRST, MIDDLE, LAST] = [1, 2, 3, 4]
const SECTOR_BYTES = 512
/** After each block of a table: the kind of compression, and a checksum. */
const TRAILER_BYTES = 5
const FOOTER_BYTES = 48
/** After each key in a table: the kind of change (1 byte) and its sequence number (7). */
const TAG_BYTES = 8

export interface LogContents {
  records: Buffer[]
  /** Where the whole records end. */
  soundBytes: number
  /** What follows them is not what a crash or a power cut leaves. */
  damaged: boolean
}

/** Reads a write-ahead log or a MANIFEST, up to its first fault. */
export function readLog(file: Buffer): LogContents {
  const records: Buffer[] = []
  let fragments: Buffer[] = []
  let soundBytes = 0
  for (let at = 0; at + LOG_HEADER_BYTES <= file.length; ) {
    const blockEnd = at - (at % LOG_BLOCK_BYTES) + LOG_BLOCK_BYTES
    if (at + LOG_HEADER_BYTES > blockEnd) {
      at = blockEnd
      continue
    }
    const end = at + LOG_HEADER_BYTES + file.readUInt16LE(at + 4)
    if (end > file.length && end <= blockEnd) break
    if (end > blockEnd || checksum(file.subarray(at + 6, end)) !== file.readUInt32LE(at)) {
      return { records, soundBytes, damaged: !hasUnwrittenSector(file, at, Math.min(end, blockEnd)) }
    }
    fragments.push(file.subarray(at + LOG_HEADER_BYTES, end))
    if (file[at + 6] === FULL || file[at + 6] === LAST) {
      records.push(fragments.length === 1 ? (fragments[0] as Buffer) : Buffer.concat(fragments))
      fragments = []
      soundBytes = end
    }
    at = end
  }
  return { records, soundBytes, damaged: false }
}

/** After a power cut, what was never synced may read as zeros, from anywhere to the end of a sector. */
function hasUnwrittenSector(file: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at += SECTOR_BYTES - (at % SECTOR_BYTES)) {
    if (file.subarray(at, at - (at % SECTOR_BYTES) + SECTOR_BYTES).every((byte) => byte === 0)) return true
  }
  return false
}

export function writeLog(records: readonly Buffer[]): Buffer {
  const pieces: Buffer[] = []
  let free = LOG_BLOCK_BYTES
  for (const record of records) {
    for (let at = 0; at < record.length; ) {
      if (free <= LOG_HEADER_BYTES) {
        // Exactly a header's worth of zeros is skipped by LevelDB, as space that was allocated ahead.
        pieces.push(Buffer.alloc(free))
        free = LOG_BLOCK_BYTES
      }
      const end = Math.min(record.length, at + free - LOG_HEADER_BYTES)
      const piece = Buffer.concat([Buffer.alloc(LOG_HEADER_BYTES), record.subarray(at, end)])
      piece.writeUInt16LE(end - at, 4)
      piece[6] = at === 0 ? (end === record.length ? FULL : FIRST) : end === record.length ? LAST : MIDDLE
      piece.writeUInt32LE(checksum(piece.subarray(6)))
      pieces.push(piece)
      free -= piece.length
      at = end
    }
  }
  return Buffer.concat(pieces)
}

/** The files that a MANIFEST says the database is made of. */
export interface Version {
  /** The oldest log that is still needed, or 0 in a database that is being created. */
  logNumber: number
  /** The size of each table, by its number. */
  tables: Map<number, number>
}

/** Replays the version edits of a MANIFEST. Undefined if they make no sense. */
export function readVersion(edits: readonly Buffer[]): Version | undefined {
  const tables = new Map<number, number>()
  let logNumber: number | undefined
  try {
    for (const edit of edits) {
      for (const cursor = new Cursor(edit); !cursor.done; ) {
        const tag = cursor.varint()
        if (tag >= 5 && tag <= 7) cursor.varint() // The level.
        if (tag === 1 || tag === 5) cursor.prefixed()
        else if (tag === 2) logNumber = cursor.varint()
        else if (tag === 6) tables.delete(cursor.varint())
        else if (tag === 7) {
          tables.set(cursor.varint(), cursor.varint())
          cursor.prefixed()
          cursor.prefixed()
        } else cursor.varint()
      }
    }
  } catch {
    return undefined
  }
  return logNumber === undefined ? undefined : { logNumber, tables }
}

/** The blocks of an uncompressed table, up to the first damaged one. One ends where the checksum of its bytes is found. */
function* blocksOf(file: Buffer): Generator<Buffer> {
  let start = 0
  let crc = ~0
  for (let at = 0; at + TRAILER_BYTES <= file.length; at++) {
    crc = crcStep(crc, file[at] as number)
    if (file[at] !== 0 || mask(~crc) !== file.readUInt32LE(at + 1)) continue
    yield file.subarray(start, at)
    start = at + TRAILER_BYTES
    at = start - 1
    crc = ~0
  }
}

/** LevelDB checks no checksum as it reads, and a damaged filter hides records from look-ups but not from a scan. */
export function isSoundTable(file: Buffer): boolean {
  let bytes = FOOTER_BYTES
  for (const block of blocksOf(file)) bytes += block.length + TRAILER_BYTES
  return bytes === file.length
}

/** What can be read of a table without the index at its end, as log records that keep their sequence numbers. */
export function salvageTable(file: Buffer): Buffer[] {
  const records: Buffer[] = []
  try {
    for (const block of blocksOf(file)) {
      for (const [key, value] of blockEntries(block)) {
        // The meta-index block, which follows the data.
        if (key.toString('latin1').startsWith('filter.')) return records
        records.push(asWriteBatch(key, value))
      }
    }
  } catch {
    // The filter block follows the data, and is not made of entries.
  }
  return records
}

function blockEntries(block: Buffer): [key: Buffer, value: Buffer][] {
  const entriesEnd = block.length - 4 * (block.readUInt32LE(block.length - 4) + 1)
  if (entriesEnd < 0) throw new RangeError('not a block of entries')
  const entries: [Buffer, Buffer][] = []
  let key = Buffer.alloc(0)
  for (const cursor = new Cursor(block.subarray(0, entriesEnd)); !cursor.done; ) {
    const [shared, unshared, valueBytes] = [cursor.varint(), cursor.varint(), cursor.varint()]
    key = Buffer.concat([key.subarray(0, shared), cursor.take(unshared)])
    entries.push([key, cursor.take(valueBytes)])
  }
  return entries
}

function asWriteBatch(internalKey: Buffer, value: Buffer): Buffer {
  const tag = internalKey.readBigUInt64LE(internalKey.length - TAG_BYTES)
  const isPut = (tag & 0xffn) === 1n
  const head = Buffer.alloc(13)
  head.writeBigUInt64LE(tag >> 8n)
  head.writeUInt32LE(1, 8)
  head[12] = Number(isPut)
  const fields = [internalKey.subarray(0, -TAG_BYTES), ...(isPut ? [value] : [])]
  return Buffer.concat([head, ...fields.flatMap((it) => [encodeVarint(it.length), it])])
}

function encodeVarint(value: number): Uint8Array {
  return varint.encodeTo(value, new Uint8Array(varint.encodingLength(value)))
}

/** Throws `RangeError` past the end. */
class Cursor {
  readonly #bytes: Buffer
  #at = 0

  constructor(bytes: Buffer) {
    this.#bytes = bytes
  }

  get done(): boolean {
    return this.#at >= this.#bytes.length
  }

  varint(): number {
    const [value, length] = varint.decode(this.#bytes, this.#at)
    this.#at += length
    return value
  }

  take(length: number): Buffer {
    this.#at += length
    if (this.#at > this.#bytes.length) throw new RangeError('cut short')
    return this.#bytes.subarray(this.#at - length, this.#at)
  }

  prefixed(): Buffer {
    return this.take(this.varint())
  }
}

/** CRC-32C (Castagnoli), which Node's zlib lacks. */
const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0x82f63b78 : crc >>> 1
  return crc
})

function crcStep(crc: number, byte: number): number {
  return (CRC_TABLE[(crc ^ byte) & 0xff] as number) ^ (crc >>> 8)
}

/** LevelDB stores each CRC rotated and offset. */
function mask(crc: number): number {
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0
}

function checksum(bytes: Uint8Array): number {
  let crc = ~0
  for (let at = 0; at < bytes.length; at++) crc = crcStep(crc, bytes[at] as number)
  return mask(~crc)
}
