import { forEach } from '../../blobs/pipeline.ts'
import { PAGE } from '../../routing/gateway/records/store.ts'
import type { PinParts } from './parts.ts'
import { LIST_ALL_PINS, READ_RECORDS } from './protocol.ts'
import { isNewer, type PinRecord } from './records/record.ts'

/** Serves the operator's list of every user's pins. */
export function serveAdmin(parts: PinParts): void {
  const { context, store, cluster } = parts

  // Each gateway's page is in the order of its rows, so the pages merge up to where the shortest ends.
  cluster.serve(LIST_ALL_PINS, async ({ after }, { signal }) => {
    const rows = new Map<string, PinRecord>()
    let end = ''
    const read = async (peerId: string): Promise<void> => {
      const page = await cluster.ask(peerId, READ_RECORDS, { after }, { signal })
      if (page.after && (!end || page.after < end)) end = page.after
      for (const record of page.records) {
        const row = store.layout.rowOf(record)
        const other = rows.get(row)
        if (!other || isNewer(record, other)) rows.set(row, record)
      }
    }
    await read(context.id)
    // What a gateway that does not answer has, two others have too.
    await forEach(cluster.members(), ({ peerId }) => read(peerId).catch(() => signal.throwIfAborted()))
    const names = [...rows.keys()].filter((row) => !end || row <= end).sort()
    const records = names.slice(0, PAGE).map((row) => rows.get(row) as PinRecord)
    return { records, after: names.length > PAGE ? names[PAGE - 1] : end }
  })
}
