import type { SerialQueue } from '../../base/async/serial-queue.ts'
import type { SeedmeshError } from '../../base/errors.ts'
import type { DocKey, PeerId } from '../../base/keys.ts'
import type { Cause, Write } from '../../cache/contract.ts'
import type { DocsContext } from '../context.ts'
import type { DocDescriptor } from '../model/descriptor.ts'
import type { Fingerprint, Merged, MergeRule } from '../model/merge-rule.ts'
import type { Update } from '../model/update.ts'
import type { SyncWindow, TimeRange } from '../model/window.ts'
import type { WritePolicy } from '../model/write-policy.ts'
import type { SegmentLog } from './segment-log.ts'

/** How one kind lays its state out in segments, and which of them it reads. Its methods run in the replica's queue. */
export interface Layout<State extends MergeRule> {
  readonly state: State
  readonly segments: SegmentLog
  /** Absent if the kind is read and synced whole. */
  readonly index?: TimeIndex
  /** Merges what is stored and needed, and resolves to what was new. */
  read(): Promise<Merged>
  /** Stores what is not stored yet, as part of `write`. Resolves to whether the entry is held. */
  save(descriptor: DocDescriptor, write: Write): Promise<boolean>
}

export type LayoutClass<State extends MergeRule> = new (host: LayoutHost) => Layout<State>

/** Answers for stretches of time, and reads only the segments that an answer needs. `Replica` explains each member. */
export interface TimeIndex {
  readonly unsentSince: number
  readonly oldestTimestamp: number
  /** The oldest write of this run that is not acknowledged. */
  writtenSince: number
  updates(range: TimeRange): Promise<Update[]>
  summarize(range: TimeRange): Promise<Fingerprint>
  locate(window: SyncWindow): Promise<number>
  cut(range: TimeRange, slices: number): number
  prepare(updates: readonly Update[]): Promise<void>
  /** The cache has dropped the entry, and with it the segments that were not read. */
  dropUnloaded(): void
}

/** What a layout needs of its replica. */
export interface LayoutHost {
  readonly deps: DocsContext
  readonly key: DocKey
  readonly descriptor: DocDescriptor | undefined
  readonly owner: ReplicaOwner
  /** Whatever reads or writes segments runs here. */
  readonly queue: SerialQueue
}

/** What a replica needs of the active doc that has it. */
export interface ReplicaOwner {
  /** Called once, when the descriptor is first known, and perhaps in the replica's queue. */
  policyOf(descriptor: DocDescriptor): Promise<WritePolicy>
  /** How the doc may enter the cache now, if it may. */
  cacheCause(): Cause | undefined
  /** The app is shown a log's entries from this timestamp on, so those stay in memory. */
  heldSince(): number
  /** `from` is undefined for our own writes, and those of other tabs. */
  merged(merged: Merged, from: PeerId | undefined): void
  report(error: SeedmeshError): void
}
