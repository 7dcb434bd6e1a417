import { KIB } from '../../base/bytes.ts'
import { docTooLarge } from '../errors.ts'
import { type Draft, type Outcome, sizeOf, type Writer } from './batch.ts'
import { latestEntry } from './layers.ts'
import { exceedsLimits, type LwwMap } from './lww-map.ts'
import type { Change } from './value-codec.ts'

// Larger batches would keep the network idle while they are signed, and lengthen their proofs.
const BATCH_FIELDS = 512
const BATCH_BYTES = 256 * KIB

/** A doc's drafts share one update, and so one signature. One that would take the doc past a limit is refused. */
export function batchMapWrites(
  layers: readonly LwwMap[],
  drafts: Iterable<Draft>,
  writer: Writer,
): Outcome[] {
  // A field that two layers have counts twice in their sum. The true total takes longer, and matters only near a limit.
  const sum = { fields: 0, size: 0 }
  for (const { fields, fingerprint } of layers) {
    sum.fields += fields.size
    sum.size += fingerprint.size
  }
  const outcomes = batchWithin(sum, layers, drafts, writer)
  if (!outcomes.some((it) => it instanceof Error)) return outcomes
  const fields = [...new Set(layers.flatMap((it) => [...it.fields.keys()]))]
  const size = fields.reduce((total, it) => total + (latestEntry(layers, it)?.size ?? 0), 0)
  return batchWithin({ fields: fields.length, size }, layers, drafts, writer)
}

function batchWithin(
  total: { fields: number; size: number },
  layers: readonly LwwMap[],
  drafts: Iterable<Draft>,
  { time, last }: Writer,
): Outcome[] {
  const changes = new Map<string, Change>()
  const parents: string[] = []
  const fits: boolean[] = []
  let bytes = 0
  for (const draft of drafts) {
    const size = sizeOf(draft.changes)
    bytes += size
    const isFull = bytes > BATCH_BYTES || changes.size + draft.changes.length > BATCH_FIELDS
    if (isFull && fits.length > 0) break
    const after = { fields: total.fields, size: total.size + size }
    for (const { field } of draft.changes) {
      const batched = changes.get(field)
      const oldSize = batched ? sizeOf([batched]) : latestEntry(layers, field)?.size
      if (oldSize === undefined) after.fields++
      else after.size -= oldSize
    }
    const fitsDoc = !exceedsLimits(after.fields, after.size)
    fits.push(fitsDoc)
    if (!fitsDoc) continue
    total = after
    for (const change of draft.changes) changes.set(change.field, change)
    for (const field of draft.parents ?? []) parents.push(field)
  }
  const earlier = (): number[] =>
    [...changes.keys(), ...parents].map((field) => latestEntry(layers, field)?.update.timestamp ?? 0)
  // A link to an update that this one overwrites would be of no use to anybody.
  const previous = last?.entries.some((it) => it.current && !changes.has(it.field)) ? last : undefined
  const update = { timestamp: time.next(layers, earlier), changes: [...changes.values()], previous }
  return fits.map((it) => (it ? update : docTooLarge('This update')))
}
