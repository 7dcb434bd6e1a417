import { appKindOf, type DocKey } from '../../base/keys.ts'
import type { Draft, Outcome, Writer } from '../model/batch.ts'
import { batchLogWrites } from '../model/log-batch.ts'
import type { LogList } from '../model/log-list.ts'
import type { LwwMap } from '../model/lww-map.ts'
import { batchMapWrites } from '../model/map-batch.ts'
import type { MergeRule } from '../model/merge-rule.ts'
import { DocLayout } from '../storage/doc-layout.ts'
import type { LayoutClass } from '../storage/layout.ts'
import { LogLayout } from '../storage/log-layout.ts'

/** All in which a doc and a log differ below their handles. The rest of the engine is written once, over `State`. */
export interface Kind<State extends MergeRule = MergeRule> {
  /** Makes the state, and lays it out in storage. */
  readonly Layout: LayoutClass<State>
  /** Dates the first drafts, at least one, that are to share a disk write. Returns an outcome for each, in order. */
  batch(state: State, drafts: Iterable<Draft>, writer: Writer): Outcome[]
}

export const MAP: Kind<LwwMap> = { Layout: DocLayout, batch: batchMapWrites }
export const LOG: Kind<LogList> = { Layout: LogLayout, batch: batchLogWrites }

export function kindOfDoc(key: DocKey): Kind {
  return appKindOf(key) === 'log' ? LOG : MAP
}
