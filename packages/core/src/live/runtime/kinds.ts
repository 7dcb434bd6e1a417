import { type DocKey, isLog } from '../../base/keys.ts'
import type { Draft, Outcome, Writer } from '../model/batch.ts'
import type { FoundingOptions } from '../model/descriptor.ts'
import { idsDecidedBy, latestEntry, visibleRecord } from '../model/layers.ts'
import { batchLogWrites } from '../model/log-batch.ts'
import { LogList } from '../model/log-list.ts'
import { LwwMap } from '../model/lww-map.ts'
import { batchMapWrites } from '../model/map-batch.ts'
import type { MergeRule } from '../model/merge-rule.ts'
import type { Hash } from '../model/merkle-tree.ts'
import type { Entry, Update } from '../model/update.ts'
import { DocLayout } from '../storage/doc-layout.ts'
import type { LayoutClass } from '../storage/layout.ts'
import { LogLayout } from '../storage/log-layout.ts'

/** All in which a doc and a log differ below their handles. The rest of the engine is written once, over `State`. */
export interface Kind<State extends MergeRule = MergeRule> {
  /** Makes the state, and lays it out in storage. */
  readonly Layout: LayoutClass<State>
  /** Dates the first drafts, at least one, that are to share a disk write. Returns an outcome for each, in order. */
  batch(layers: readonly State[], drafts: Iterable<Draft>, writer: Writer): Outcome[]
  /** Whether it can grow without limit, and be shown from some time on. */
  readonly hasWindows: boolean
  /** An empty state, for a layer beside the replica. */
  createState(hash: Hash, options: () => FoundingOptions | undefined): State
  /** The names (fields, or ids of entries) under which an update can change what the app is shown. */
  namesOf(layers: readonly State[], update: Update, hash: Hash): string[]
  /** What the layers together have under a name. */
  entryOf(layers: readonly State[], name: string): Entry | undefined
}

export const MAP: Kind<LwwMap> = {
  Layout: DocLayout,
  batch: batchMapWrites,
  hasWindows: false,
  createState: () => new LwwMap(),
  namesOf: (_, update) => update.entries.map((it) => it.field),
  entryOf: latestEntry,
}

export const LOG: Kind<LogList> = {
  Layout: LogLayout,
  batch: batchLogWrites,
  hasWindows: true,
  createState: (hash, options) => new LogList(hash, options),
  namesOf: idsDecidedBy,
  entryOf: (layers, id) => visibleRecord(layers, id)?.leaf,
}

export function kindOfDoc(key: DocKey): Kind {
  return isLog(key) ? LOG : MAP
}
