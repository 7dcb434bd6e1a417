import { SerialQueue } from '../../base/async/serial-queue.ts'
import type { Cancel } from '../../base/clock.ts'
import { Emitter } from '../../base/emitter.ts'
import { hasCode } from '../../base/errors.ts'
import type { Update } from '../../live/model/update.ts'
import type { ActiveDoc } from '../../live/runtime/active-doc.ts'
import { CachePriority } from '../../live/sync/protocol.ts'
import { Roster, type RosterEntry } from '../model/index.ts'
import { entryOf } from '../roster-replica.ts'
import { unknownSpace } from './errors.ts'
import { unlessStopped } from './timer.ts'

/** A roster is followed this long after its last use, so that each blob of a folder does not fetch it anew. */
const LINGER_MS = 10_000

/** A space's roster at a gateway: the fold of its replica, which is kept current while anything holds it. */
export class FollowedRoster {
  readonly doc: ActiveDoc
  /** `change`: the replica has more entries, or has closed. */
  readonly events = new Emitter<{ change: undefined }>()
  /** Leaves' entries are judged one at a time, or two joins could both get an invitation's last use. */
  readonly judging = new SerialQueue()
  /** The invitations that this gateway lacked until a leaf gave them back. */
  readonly restoredInvitations = new Set<string>()
  readonly #entries = new Map<Update['id'], RosterEntry | undefined>()
  #roster: Roster | undefined
  #reading: Promise<Roster> | undefined
  #isRead = false
  /** An entry is of a newer format. It may be a removal, so nothing is served. */
  #unreadable: unknown
  #holds = 0
  #release: Cancel | undefined
  #cancelLinger: Cancel | undefined

  constructor(doc: ActiveDoc) {
    this.doc = doc
    doc.events.on('upstream-change', () => doc.closed && this.events.emit('change', undefined))
  }

  /** The roster, if it can be relied on without waiting. */
  get live(): Roster | undefined {
    return this.doc.upstream.live && this.doc.upstream.since === 0 ? this.known : undefined
  }

  /** The roster, once all of the replica has been read, and for as long as that stays open. */
  get known(): Roster | undefined {
    return this.#isRead && !this.doc.closed && !this.#unreadable ? this.#roster : undefined
  }

  /** How many updates the replica has been seen to have. */
  get size(): number {
    return this.#entries.size
  }

  /** Keeps the replica subscribed toward its homes until the result is called. */
  hold(): Cancel {
    const { context } = this.doc.deps
    this.#cancelLinger?.()
    this.#holds++
    this.#release ??= this.doc.retain({ priority: CachePriority.use, admit: { kind: 'use' } })
    const release = (): void => {
      this.#release?.()
      this.#release = undefined
    }
    return () => {
      if (--this.#holds > 0) return
      // Anyone can ask for any number of spaces that do not exist.
      if (this.known?.size) this.#cancelLinger = unlessStopped(context, LINGER_MS, release)
      else release()
    }
  }

  /** The roster as the network has it. The caller holds it. */
  async current(signal: AbortSignal): Promise<Roster> {
    const { replica, upstream } = this.doc
    if (!replica.descriptor) await replica.load()
    await upstream.ready(signal).catch((error) => {
      throw hasCode(error, 'NOT_FOUND') ? unknownSpace() : error
    })
    return this.stored()
  }

  /** The roster as this gateway has it. */
  async stored(): Promise<Roster> {
    this.#reading ??= this.#read().catch((error) => {
      this.#reading = undefined
      throw error
    })
    const roster = await this.#reading
    if (this.#unreadable) throw this.#unreadable
    return roster
  }

  /** Another gateway has written to a shared bucket, and a replica that is not in memory reads that in silence. */
  readAgain(): void {
    if (!this.#reading) return
    this.#reading = undefined
    this.stored().catch(() => {})
  }

  /** The entry in one of the replica's updates. */
  entryOf(update: Update): RosterEntry | undefined {
    return this.#entries.get(update.id)
  }

  /** The entries that those of the replica name as their parents, and that the fold lacks. */
  missingParents(): Set<string> {
    const parents = [...this.#entries.values()].flatMap((it) => it?.parents ?? [])
    return new Set(parents.filter((id) => !this.#roster?.history.get(id)))
  }

  /** A gateway that only stores a roster does not fold it. */
  onMerged(updates: readonly Update[]): void {
    if (this.#roster && updates.length > 0) this.#fold(this.#roster, updates)
  }

  async #read(): Promise<Roster> {
    const { replica, key } = this.doc
    await (this.#isRead ? replica.refresh() : replica.load())
    const owner = replica.descriptor?.owner
    if (!owner) throw unknownSpace()
    this.#roster ??= new Roster(key, owner)
    this.#fold(this.#roster, await replica.updates())
    this.#isRead = true
    return this.#roster
  }

  /** What is in the replica has had its signature and its proof checked, here or by the gateway that took it. */
  #fold(roster: Roster, updates: readonly Update[]): void {
    const fresh = updates.filter((it) => !this.#entries.has(it.id))
    try {
      for (const it of fresh) this.#entries.set(it.id, entryOf(this.doc.deps.context.crypto, it))
      roster.add(fresh.flatMap((it) => this.entryOf(it) ?? []))
    } catch (error) {
      this.#unreadable = error
    }
    if (this.#isRead && fresh.length > 0) this.events.emit('change', undefined)
  }
}
