import { forEach } from '../../base/async/pipeline.ts'
import { Emitter } from '../../base/emitter.ts'
import { hasCode } from '../../base/errors.ts'
import {
  encodeKey,
  type FolderKey,
  indexKeyOf,
  isDoc,
  isFolder,
  type Key,
  keyBytes,
  type PeerId,
  parseStorageKey,
  type StorageKey,
} from '../../base/keys.ts'
import type { PinIntent, PutPins } from '../../base/pinning.ts'
import { chargeOf } from '../../blobs/storage/staged-blob.ts'
import type { WriteEvent } from '../api.ts'
import { LIST_PINS, PIN, UNPIN } from '../protocol.ts'
import { noPinSpace, overQuota } from './errors.ts'
import { Action, type Wanted } from './gateway-pins.pb.ts'
import type { PinParts } from './parts.ts'
import { BATCH, IS_PINNED, PREPARE, READ_RECORDS } from './protocol.ts'
import { accountKey, entryOf } from './records/record.ts'
import { nameOfUser, type User } from './users.ts'

/** One pin that is being made. */
interface Job extends Pick<PinIntent, 'expiresInMs' | 'explicit' | 'draft'> {
  space?: string
  user: User
  signal: AbortSignal
}

/**
 * Makes a user's pins, at the gateway that the user has joined, which need be a home of nothing. A pin has two
 * phases, so that one which fails leaves nothing to undo: the key's homes set space aside and fetch the data, and
 * only then does the user's home write the record.
 */
export class Coordinator implements PutPins {
  readonly events = new Emitter<{ write: WriteEvent }>()
  readonly #parts: PinParts

  constructor(parts: PinParts) {
    this.#parts = parts
    const { cluster, users } = parts
    cluster.serve(PIN, async ({ root, ...intent }, { peerId, signal }) => ({
      missing: await this.pinRoot(parseStorageKey(root), {
        ...intent,
        space: '',
        user: users.of(peerId),
        signal,
      }),
    }))
    cluster.serve(UNPIN, async ({ root }, { peerId, signal }) => {
      const request = { action: Action.UNPIN, root: parseStorageKey(root), explicit: true }
      return { wasPinned: (await users.askHome(users.of(peerId), request, signal)).isPinned }
    })
    cluster.serve(LIST_PINS, async ({ after }, { peerId, signal }) => {
      const user = users.of(peerId)
      const [page, { used }] = await Promise.all([
        cluster.askHome(accountKey(user.id), READ_RECORDS, { user: user.id, after }, { signal }),
        users.askHome(user, {}, signal),
      ])
      const pins = page.records.map(({ root, bytes, expires }) => ({ key: root, bytes, expires }))
      return { pins, after: page.after, usedBytes: used, quota: user.limit }
    })
  }

  readonly admit: PutPins['admit'] = async (
    writer,
    { explicit, space: spaceKey },
    { key, bytes, isNew },
    signal,
  ) => {
    const { users, space, keeper } = this.#parts
    const user = users.of(writer)
    if (user.limit === 0 && !explicit && !spaceKey) return false
    if (key) {
      await users.askHome(
        user,
        { action: Action.CHECK, keys: [{ root: key, bytes, offered: false }] },
        signal,
      )
      if (bytes > space.freeBytes && !space.has(key)) throw noPinSpace(bytes)
      return true
    }
    // What is pinned already needs no room. Only its key can tell, but more than all that is pinned is surely new.
    const used = await users.usedBy(user, bytes)
    if (used + bytes > user.limit && (isNew || bytes > used)) throw overQuota(bytes, used, user.limit)
    if (bytes > space.freeBytes && (isNew || bytes > keeper.usedBytes)) throw noPinSpace(bytes)
    return true
  }

  readonly pin: PutPins['pin'] = async (writer, intent, { key, bytes }, signal) => {
    const job = { ...intent, user: this.#parts.users.of(writer), signal }
    const wanted = [{ root: key, bytes, offered: true }]
    const root = intent.isIndex ? encodeKey('folder', keyBytes(key)) : key
    let missing = await this.#keep(wanted, intent.draft || key, job)
    if (missing.length === 0 && isFolder(root)) missing = await this.#pinFolder(root, job)
    if (missing.length === 0 && (intent.isIndex || !intent.draft))
      this.events.emit('write', { key: root, user: nameOfUser(job.user.id) })
    return missing
  }

  /** Resolves to the entries that nobody has. While there are any, the root is not pinned. */
  async pinRoot(root: StorageKey, job: Job): Promise<Key[]> {
    this.#parts.context.blocked.refuse(entryOf(root))
    if (!isFolder(root)) return this.#findAndKeep([root], root, job)
    const missing = await this.#findAndKeep([indexKeyOf(root)], job.draft, job)
    return missing.length > 0 ? missing : this.#pinFolder(root, job)
  }

  /** By the word of one of the key's homes. With a `space`, only its pins count. */
  async hasPin(key: Key, signal: AbortSignal, space = ''): Promise<boolean> {
    return (await this.#parts.cluster.askHome(key, IS_PINNED, { root: key, space }, { signal })).isPinned
  }

  async #pinFolder(root: FolderKey, job: Job): Promise<Key[]> {
    const { user, expiresInMs, explicit, draft, space = '', signal } = job
    const request = { action: Action.PIN, root, expiresInMs, explicit, draft, space }
    for (let first: string | undefined; ; ) {
      const { unpinned } = await this.#parts.users.askHome(user, request, signal)
      // A draft that has ended takes nothing more.
      if (unpinned.length === 0 || unpinned[0] === first) return unpinned as Key[]
      first = unpinned[0]
      const missing = await this.#findAndKeep(unpinned as Key[], draft, job)
      if (missing.length > 0) return missing
    }
  }

  /** The quota is checked first, by sizes that are found without fetching any blob's chunks. */
  async #findAndKeep(keys: Key[], root: string, job: Job): Promise<Key[]> {
    const { cluster, users } = this.#parts
    const wanted: Wanted[] = []
    const missing: Key[] = []
    await forEach(keys, async (key) => {
      try {
        const bytes = await this.#chargeOf(key, job.signal)
        wanted.push({ root: key, bytes, offered: await cluster.replicable(key).isWhole(key) })
      } catch (error) {
        if (!hasCode(error, 'NOT_FOUND')) throw error
        missing.push(key)
      }
    })
    for (let at = 0; at < wanted.length; at += BATCH) {
      const batch = wanted.slice(at, at + BATCH)
      await users.askHome(job.user, { action: Action.CHECK, keys: batch }, job.signal)
      missing.push(...(await this.#keep(batch, root, job)))
    }
    return missing
  }

  /** Every byte of a doc that is kept has a payer already. */
  async #chargeOf(key: Key, signal: AbortSignal): Promise<number> {
    const { cache, cluster } = this.#parts
    const size = await cluster.replicable(key).sizeOf(key, signal)
    if (!isDoc(key)) return chargeOf(cache, size)
    return (await this.hasPin(key, signal)) ? 0 : cache.charge(size, 1)
  }

  /** Pins one entry as `root`, or adds entries to the draft `root`. Resolves to those that the homes could not find. */
  async #keep(wanted: Wanted[], root: string, job: Job): Promise<Key[]> {
    const { user, signal, expiresInMs, explicit } = job
    const { cluster, users, space } = this.#parts
    const missing = new Set<string>()
    const prepared: [PeerId, Wanted[]][] = []
    // A home that is out of reach is done without, but one that refuses would stay a home and lack the key.
    let refusal: unknown
    const send = async (homeId: PeerId, keys: Wanted[]): Promise<void> => {
      try {
        const reply = await cluster.ask(homeId, PREPARE, { keys }, { signal })
        prepared.push([homeId, keys])
        for (const key of reply.missing) missing.add(key)
      } catch (error) {
        if (!hasCode(error, 'QUOTA_EXCEEDED', 'BLOCKED')) throw error
        refusal = error
      }
    }
    const release = space.holdCopies(wanted)
    try {
      const copies = this.#parts.archive.shared ? 1 : undefined
      const placement = { batchSize: BATCH, copies, routingKeysOf: (it: Wanted) => [it.root], send }
      await cluster.place(wanted, placement, { signal, waitForAll: true })
      if (refusal) throw refusal
      const keys = wanted.filter((it) => !missing.has(it.root))
      const action = isFolder(parseStorageKey(root)) ? Action.DRAFT : Action.PIN
      if (keys.length > 0)
        await users.askHome(
          user,
          { action, root, keys, expiresInMs, explicit, space: job.space ?? '' },
          signal,
        )
      return [...missing] as Key[]
    } finally {
      release()
      for (const [homeId, keys] of prepared)
        cluster.ask(homeId, PREPARE, { keys, ended: true }).catch(() => {})
    }
  }
}
