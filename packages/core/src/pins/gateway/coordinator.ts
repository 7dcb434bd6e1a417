import { hasCode } from '../../base/errors.ts'
import { type Key, kindOf, type PeerId, parseKey, parseStorageKey, type StorageKey } from '../../base/keys.ts'
import { forEach } from '../../blobs/pipeline.ts'
import type { PinReply, PinRequest } from '../pins.pb.ts'
import { LIST_PINS, PIN, type PinMethod, RESERVE, UNPIN } from '../protocol.ts'
import { noPinSpace, overQuota } from './errors.ts'
import type { Change, Usage, Wanted } from './gateway-pins.pb.ts'
import { entriesOf, type PinParts } from './parts.ts'
import { ACCOUNT, BATCH, MAX_MISSING, PREPARE, READ_RECORDS } from './protocol.ts'
import { accountKey, entryOf } from './records/record.ts'
import type { User } from './users.ts'

/** One request of a leaf's, or of this gateway's own. */
interface Job {
  user: User
  /** The user's quota, with the default filled in. */
  limit: number
  /** Of its reservation, here and at the homes. */
  id: string
  peerId: PeerId
  signal: AbortSignal
}

function reservationId(peerId: PeerId, reservation: number): string {
  return `${peerId}/${reservation}`
}

/** Serves a user's requests at the gateway that the user has joined, which need be a home of nothing. */
export function serveUsers(parts: PinParts, onPinned: (root: StorageKey) => void): void {
  const { context, cache, pinIndex, users, cluster, keeper, reservations, limits } = parts

  async function jobOf(
    { proof, reservation }: PinRequest,
    peerId: PeerId,
    signal: AbortSignal,
  ): Promise<Job> {
    const user = await users.identify(peerId, proof)
    return { user, limit: user.quota ?? limits.quota, id: reservationId(peerId, reservation), peerId, signal }
  }
  const serve = (
    method: PinMethod,
    handler: (request: PinRequest, job: Job) => Promise<Partial<PinReply>>,
  ): void =>
    cluster.serve(method, async (request, { peerId, signal }) =>
      handler(request, await jobOf(request, peerId, signal)),
    )

  async function askAccount(
    { user, signal }: Job,
    root?: StorageKey,
    change?: Partial<Change>,
  ): Promise<Usage> {
    const request = { user: user.id, root, change: change as Change | undefined }
    return cluster.askHome(accountKey(user.id), ACCOUNT, request, { signal })
  }

  cluster.serve(RESERVE, async (request, { peerId, signal }) => {
    if (!request.root && request.totalBytes === 0) {
      reservations.release(reservationId(peerId, request.reservation))
      return {}
    }
    const job = await jobOf(request, peerId, signal)
    const key = request.root ? parseKey(request.root) : undefined
    if (key) context.blocked.refuse(key)
    const usage = await askAccount(job, key)
    // A release that came meanwhile would otherwise find nothing to end.
    signal.throwIfAborted()
    if (!key) return { roomBytes: reserveSize(request, usage, job) }
    if (kindOf(key) === 'blob') reserveBlob(key, request, usage, job)
    else reserveDoc(key, request.rootBytes, usage, job)
    return {}
  })

  /** Returns how large the write may grow, or zero to have its keys first. */
  function reserveSize({ totalBytes, keysFollow }: PinRequest, usage: Usage, job: Job): number {
    const { user, limit, id, peerId } = job
    const used = usage.used + reservations.reservedBeside(user.id, id, undefined)
    const wanted = reservations.totalWith(id, undefined, totalBytes)
    // What is pinned already needs no room. Only keys can tell, but more than all that is pinned is surely new.
    if (used + wanted > limit) {
      if (keysFollow && totalBytes <= usage.used) return 0
      throw overQuota(wanted, used, limit)
    }
    if (!reservations.declare(id, peerId, user.id, totalBytes)) {
      if (keysFollow && totalBytes <= cache.flaggedBytes('remote')) return 0
      throw noPinSpace(totalBytes)
    }
    return Math.min(limit - used, totalBytes + reservations.freeSpace)
  }

  function reserveBlob(key: Key, { rootBytes, totalBytes }: PinRequest, usage: Usage, job: Job): void {
    const { user, limit, id, peerId } = job
    if (usage.keepsRoot) {
      reservations.hold(id, peerId, undefined, key, rootBytes)
      return
    }
    const used = usage.used + reservations.reservedBeside(user.id, id, key)
    const wanted = Math.max(totalBytes, reservations.totalWith(id, key, rootBytes))
    if (limit === 0 || used + wanted > limit) throw overQuota(wanted, used, limit)
    if (totalBytes > 0 && !keeper.keeps(key) && !reservations.declare(id, peerId, user.id, totalBytes))
      throw noPinSpace(totalBytes)
    reservations.hold(id, peerId, user.id, key, rootBytes)
  }

  /** A doc is not protected on the leaf's word, as it can grow. The leaf keeps it, and can send it again. */
  function reserveDoc(key: Key, bytes: number, usage: Usage, { user, limit, id, peerId }: Job): void {
    const used = usage.used + reservations.reservedBeside(user.id, id, key)
    const growth = bytes - (usage.charged ?? 0)
    const mayNotPin = limit === 0 && !usage.keepsRoot
    if (mayNotPin || (growth > 0 && used + growth > limit)) throw overQuota(bytes, used, limit)
    if (!pinIndex.pinsOf(key) && !reservations.declare(id, peerId, user.id, bytes)) throw noPinSpace(bytes)
  }

  serve(PIN, async (request, job) => {
    const { user, limit, id, signal } = job
    const root = parseStorageKey(request.root)
    context.blocked.refuse(entryOf(root))
    const { wanted, missing } = await measure(root, signal)
    const bytes = wanted.reduce((sum, it) => sum + it.bytes, 0)
    const { used, charged } = await askAccount(job, root)
    if (charged === undefined && (request.renewOnly || limit === 0 || used + bytes > limit)) {
      throw overQuota(Math.max(bytes, reservations.totalWith(id, undefined, 0)), used, limit)
    }
    if (missing.length > 0) return { missing: missing.slice(0, MAX_MISSING) }
    const prepared = new Set<PeerId>()
    try {
      const lacking = await prepare(wanted, job, prepared)
      if (lacking.length > 0) return { missing: lacking.slice(0, MAX_MISSING) }
      reservations.charging(id)
      await askAccount(job, root, { bytes, limit, quota: user.quota, expiresInMs: request.expiresInMs })
      reservations.release(id)
      onPinned(root)
      return { chargedBytes: bytes }
    } finally {
      // This gateway's own reservation is the leaf's, which may still have blobs to send.
      prepared.delete(context.id)
      for (const peerId of prepared) cluster.ask(peerId, PREPARE, { reservation: id }).catch(() => {})
    }
  })

  serve(UNPIN, async ({ root }, job) => {
    await askAccount(job, parseStorageKey(root), { ended: true, limit: job.limit })
    return {}
  })

  serve(LIST_PINS, async ({ after }, job) => {
    const { user, limit, signal } = job
    const [page, { used }] = await Promise.all([
      cluster.askHome(accountKey(user.id), READ_RECORDS, { user: user.id, after }, { signal }),
      askAccount(job),
    ])
    const pins = page.records.map(({ root, bytes, expires }) => ({ key: root, bytes, expires }))
    return { pins, after: page.after, usedBytes: used, quota: limit }
  })

  /** Finds the size of each entry that a pin would keep, without fetching any blob's chunks. */
  async function measure(
    root: StorageKey,
    signal: AbortSignal,
  ): Promise<{ wanted: Wanted[]; missing: Key[] }> {
    const wanted: Wanted[] = []
    const missing: Key[] = []
    const noteMissing =
      (key: Key) =>
      (error: unknown): never[] => {
        if (!hasCode(error, 'NOT_FOUND')) throw error
        missing.push(key)
        return []
      }
    const measureOne = async (key: Key): Promise<void> => {
      const replicable = cluster.replicable(key)
      const bytes = await replicable.sizeOf(key, signal)
      wanted.push({ root: key, bytes, offered: await replicable.isWhole(key) })
    }
    const keys = await entriesOf(parts, root, signal).catch(noteMissing(entryOf(root)))
    await forEach(keys, (key) => measureOne(key).catch(noteMissing(key)))
    return { wanted, missing }
  }

  /** Has the homes fetch the entries. Resolves to those that they could not find, and fills `asked`. */
  async function prepare(
    wanted: Wanted[],
    { id, peerId, signal }: Job,
    asked: Set<PeerId>,
  ): Promise<string[]> {
    const missing = new Set<string>()
    const send = async (homeId: PeerId, keys: Wanted[]): Promise<void> => {
      asked.add(homeId)
      // Opened in the leaf's name first, so that it ends with the leaf's connection.
      if (homeId === context.id)
        for (const it of keys) reservations.hold(id, peerId, undefined, it.root as Key, it.bytes)
      const reply = await cluster.ask(homeId, PREPARE, { reservation: id, keys }, { signal })
      for (const key of reply.missing) missing.add(key)
    }
    // A home that is out of reach is done without, but one that refuses would stay a home and lack the key.
    let refusal: unknown
    const noteRefusal = (error: unknown): void => {
      if (!hasCode(error, 'QUOTA_EXCEEDED', 'BLOCKED')) throw error
      refusal = error
    }
    await cluster.place(
      wanted,
      {
        batchSize: BATCH,
        routingKeysOf: (it) => [it.root],
        send: (homeId, keys) => send(homeId, keys).catch(noteRefusal),
      },
      { signal, waitForAll: true },
    )
    if (refusal) throw refusal
    return [...missing]
  }
}
