import { abortable } from '../../base/async/abort.ts'
import type { Call } from '../../base/async/calls.ts'
import { retry } from '../../base/async/retry.ts'
import { hasCode } from '../../base/errors.ts'
import type { PinIntent } from '../../base/pinning.ts'
import { isUnreachable } from '../errors.ts'
import type { ActiveDoc } from '../runtime/active-doc.ts'
import { CachePriority } from '../sync/protocol.ts'
import { RETRY_BACKOFF } from '../sync/upstream.ts'

/**
 * Gives the gateways this peer's writes, and all that the replica here has, if there is one.
 * Unlike a write it flags nothing, so a refusal leaves nothing more to send later.
 */
export async function sendDoc(doc: ActiveDoc, call: Call): Promise<void> {
  const { replica, upstream } = doc
  const { clock } = doc.deps.context
  const ends = [doc.retain({ open: true }), doc.events.on('progress', call.progress)]
  try {
    await doc.batcher.idle()
    await replica.load()
    if (!replica.descriptor) return
    doc.acks.adopt()
    await doc.acks.flush(call)
    // A log that is open at its newest entries must not be made to fetch the rest.
    if (!doc.subscribed) ends.push(doc.retain({ priority: CachePriority.put, follow: true }))
    await retry(clock, { backoff: RETRY_BACKOFF, signal: call.signal, when: isUnreachable }, async () => {
      await upstream.ready(call.signal, true)
      await abortable(upstream.acknowledge(), call.signal)
    })
  } catch (error) {
    // A doc that has outgrown its quota must still open with its pin, or the app could never shrink it.
    if (!hasCode(error, 'QUOTA_EXCEEDED')) throw error
  } finally {
    for (const end of ends.reverse()) end()
  }
}

/** Makes the pin that an opening asks for. Without a gateway, or if it must not wait, the outbox makes it later. */
export async function pinOnOpening(
  doc: ActiveDoc,
  intent: PinIntent,
  call: Call,
  waits: boolean,
): Promise<void> {
  if (waits && doc.upstream.live) {
    await sendDoc(doc, call)
    await doc.deps.userPins.pin(doc.key, intent, call)
  } else {
    doc.outbox.remotePin = intent
    doc.acks.add()
  }
}
