import { concat, fromUtf8, utf8 } from '../../base/bytes.ts'
import { hasCode, invalidArgument, SeedmeshError } from '../../base/errors.ts'
import {
  type FolderKey,
  indexKeyOf,
  isFolder,
  type Key,
  parseStorageKey,
  type StorageKey,
} from '../../base/keys.ts'
import type { Blocked, BlockOptions } from '../api.ts'
import { otherPins } from './other-pins.ts'
import { entriesOf, type PinParts } from './parts.ts'
import { BLOCK } from './protocol.ts'
import { entryOf, newRecord, type PinRecord } from './records/record.ts'
import { nameOfUser } from './users.ts'

/** Every empty file has this key, whoever puts it. */
const EMPTY_BLOB = 's1buu3kuphn43vdyhz6anl4hrqob4qwvdejxbj56e5stwvi7biglx56tisz' as Key
/** A row lists a blocked folder's blobs, since its index is gone and the operator may yet want them blocked. */
const FOLDER_FILES = 'pins/blocked-folder/'
const FOLDER_FILES_VERSION = 1

/** Blocks and unblocks keys for the operator. A key need not be stored here, or anywhere. */
export class Takedown {
  readonly #parts: PinParts

  constructor(parts: PinParts) {
    this.#parts = parts
    parts.cluster.serve(BLOCK, async ({ root, ended, ...options }, { signal }) => {
      if (!ended) return this.block(parseStorageKey(root), options, signal)
      await this.unblock(parseStorageKey(root))
      return {}
    })
  }

  async block(
    root: StorageKey,
    { withFiles, force }: BlockOptions = {},
    signal: AbortSignal = this.#parts.context.stopping,
  ): Promise<Blocked> {
    if (entryOf(root) === EMPTY_BLOB) {
      throw invalidArgument('This is the key of every empty file, so it cannot be blocked.')
    }
    if (!isFolder(root)) {
      await this.#write([root], true)
      return { blocked: [root], spared: [] }
    }
    if (withFiles === undefined) {
      throw invalidArgument(
        'This key names a folder, whose files can also be read by their own keys. Say whether they are meant: ' +
          '--with-files or --without-files, or in code { withFiles: true } or { withFiles: false }.',
      )
    }
    if (!withFiles) {
      // The folder is blocked even if it cannot be read.
      await this.#rememberFiles(root, await this.#filesOf(root, signal).catch(() => []))
      await this.#write([indexKeyOf(root)], true)
      return { blocked: [root], spared: [] }
    }
    const files = await this.#filesOf(root, signal)
    const others = force
      ? new Map<string, string>()
      : await otherPins(this.#parts, { folder: root }, files, signal)
    const blocked = files.filter((key) => !others.has(key))
    await this.#rememberFiles(root, files)
    await this.#write([...blocked, indexKeyOf(root)], true)
    return {
      blocked: [...blocked, root],
      spared: Array.from(others, ([key, user]) => ({ key, user: nameOfUser(user) })),
    }
  }

  async unblock(root: StorageKey): Promise<void> {
    await this.#write([entryOf(root)], false)
    await this.#parts.cache.table.write([[FOLDER_FILES + entryOf(root), undefined]])
  }

  /** A store of format 2 may have one, which kept everybody from putting an empty file. */
  liftBlockOfEmptyBlob(): void {
    const { pinIndex } = this.#parts
    if (pinIndex.isBlocked(EMPTY_BLOB)) pinIndex.merge([this.#recordOf(EMPTY_BLOB, false)])
  }

  /** It needs no secret: an index names its blobs in the clear. */
  async #filesOf(folder: FolderKey, signal: AbortSignal): Promise<Key[]> {
    const index = indexKeyOf(folder)
    const row = await this.#parts.cache.table.get(FOLDER_FILES + index)
    if (row?.[0] === FOLDER_FILES_VERSION) return JSON.parse(fromUtf8(row.subarray(1)))
    try {
      return (await entriesOf(this.#parts, folder, signal)).filter((it) => it !== index && it !== EMPTY_BLOB)
    } catch (cause) {
      if (!hasCode(cause, 'NOT_FOUND', 'BLOCKED')) throw cause
      const advice = hasCode(cause, 'BLOCKED')
        ? 'It is blocked already: ask the gateway through which that was done, or block each file by its key.'
        : 'No gateway or online peer has it: block it --without-files.'
      throw new SeedmeshError('NOT_FOUND', `The folder's files cannot be listed. ${advice}`, { cause })
    }
  }

  async #rememberFiles(folder: FolderKey, files: Key[]): Promise<void> {
    if (files.length === 0) return
    const row = concat([Uint8Array.of(FOLDER_FILES_VERSION), utf8(JSON.stringify(files))])
    await this.#parts.cache.table.write([[FOLDER_FILES + indexKeyOf(folder), row]])
  }

  /** Resolves when the change is on disk here and at every neighbour that answers. */
  async #write(keys: Key[], isBlocked: boolean): Promise<void> {
    const { context, pinIndex, store, replication, keeper } = this.#parts
    await replication.caughtUp(context.stopping)
    const changing = keys.filter((key) => pinIndex.isBlocked(key) !== isBlocked)
    pinIndex.merge(changing.map((key) => this.#recordOf(key, isBlocked)))
    // Those that did not change are passed on too, as an earlier call may have been cut short.
    const records = keys.flatMap((key) => pinIndex.get('', key) ?? [])
    await Promise.all([store.save(), keeper.settled(), replication.publish(records)])
  }

  #recordOf(key: Key, isBlocked: boolean): PinRecord {
    const { context, pinIndex } = this.#parts
    let stamp = Math.max(Math.floor(context.clock.now()), (pinIndex.get('', key)?.stamp ?? 0) + 1)
    // A block deletes the pins that are not later than it, and theirs may come from a clock that is ahead.
    for (const pin of pinIndex.pinsOf(key) ?? []) stamp = Math.max(stamp, pin.stamp)
    return newRecord({ root: key, stamp, ended: !isBlocked })
  }
}
