import { appKindOf, type DocKey } from '../../base/keys.ts'
import type { Batching } from './batch.ts'
import type { FoundingOptions } from './descriptor.ts'
import { batchLogWrites } from './log-batch.ts'
import { LogList } from './log-list.ts'
import { LwwMap } from './lww-map.ts'
import { batchMapWrites } from './map-batch.ts'
import type { MergeRule } from './merge-rule.ts'
import type { Hash } from './merkle-tree.ts'

/** The rules in which a doc and a log differ. The rest of the engine is written once, over `State`. */
export interface Kind<State extends MergeRule = MergeRule> extends Batching<State> {
  /** As the app calls it. */
  readonly name: 'doc' | 'log'
  /** `options` is asked each time, as a doc that is opened by key learns them later. */
  createState(hash: Hash, options: () => FoundingOptions | undefined): State
}

export const MAP: Kind<LwwMap> = {
  name: 'doc',
  createState: () => new LwwMap(),
  batch: batchMapWrites,
}

export const LOG: Kind<LogList> = {
  name: 'log',
  createState: (hash, options) => new LogList(hash, options),
  batch: batchLogWrites,
}

export function kindOfDoc(key: DocKey): Kind {
  return appKindOf(key) === 'log' ? LOG : MAP
}
