import { OVER_HTTP } from '../../wire/http-read.ts'
import { END_OF_TIME } from '../model/window.ts'
import type { ActiveDoc } from '../runtime/active-doc.ts'
import { receivePage } from '../sync/receive.ts'
import { Snapshot } from '../sync/snapshot.pb.ts'

/**
 * In a page that has joined no gateway yet: merges what one gives over HTTP. Resolves to whether the replica is then
 * the same as the gateway's. If it is not, for whatever reason, the subscription that follows mends that or says why.
 */
export async function readSnapshot(
  doc: ActiveDoc,
  last: number | undefined,
  { signal, progress }: { signal: AbortSignal; progress?: () => void },
): Promise<boolean> {
  const { replica, key } = doc
  const { http, time, context } = doc.deps
  if (!http || replica.descriptor?.space) return false
  try {
    const after = (await replica.load()).timestamp || undefined
    const bytes = await http.read({ key, last, after }, { signal, onTransfer: progress })
    // A session that has opened meanwhile would be sent these updates, as if its gateway lacked them.
    if (!bytes || doc.closed || doc.sessions.size > 0) return false
    const snapshot = Snapshot.decode(bytes)
    await replica.setDescriptor(snapshot.descriptor)
    time.syncTo(snapshot.nowMs)
    await doc.onGatewayReply(snapshot.readOnly)
    await receivePage(doc, snapshot.updates, OVER_HTTP)
    const { high, low } = await replica.summarize({ since: snapshot.since, until: END_OF_TIME })
    return high === snapshot.high && low === snapshot.low
  } catch (error) {
    context.log.debug({ err: error, key }, 'a snapshot could not be merged')
    return false
  }
}
