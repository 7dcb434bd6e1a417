import { equalBytes } from '../../base/bytes.ts'
import type { Draft, Outcome, Writer } from './batch.ts'
import type { LogList } from './log-list.ts'
import type { LogRecord } from './log-record.ts'
import { MAX_LEAD_MS } from './update.ts'

const BATCH_ENTRIES = 256

/** Each of a log's drafts is an update of its own, dated after the one before. */
export function batchLogWrites(
  layers: readonly LogList[],
  drafts: Iterable<Draft>,
  writer: Writer,
): Outcome[] {
  const outcomes: Outcome[] = []
  let latest = Math.max(writer.time.nowTimestamp() - 1, ...layers.map((it) => latestToFollow(it, writer)))
  for (const { changes, timestamp, after = 0 } of drafts) {
    if (timestamp === undefined) latest = Math.max(latest, after) + 1
    if (outcomes.push({ timestamp: timestamp ?? latest, changes }) === BATCH_ENTRIES) break
  }
  return outcomes
}

/**
 * The timestamp that a new entry must come after: the newest, so that a reply follows what it answers.
 * Other authors' entries that are dated far ahead are passed over, or one wrong clock would date everyone's.
 */
function latestToFollow({ records, timestamp }: LogList, { time, author, maxEntries }: Writer): number {
  const near = (time.networkNowMs() + MAX_LEAD_MS) * 1000
  for (let at = records.length - 1; at >= 0; at--) {
    const { update } = records[at] as LogRecord
    if (update.timestamp <= near || equalBytes(update.author, author)) return update.timestamp
    // They fill the log, so an entry that came before them would be dropped at once.
    if (records.length - at === maxEntries) return timestamp
  }
  return 0
}
