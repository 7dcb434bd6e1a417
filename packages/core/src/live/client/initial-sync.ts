import { onAbort } from '../../base/async/abort.ts'
import { type Call, DEFAULT_TIMEOUT_MS } from '../../base/async/calls.ts'
import { hasCode } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { ActiveDoc } from '../runtime/active-doc.ts'

/** How long a doc that could be opened without the network waits for a gateway that does not answer. */
const JOIN_TIMEOUT_MS = 5000
const REPLY_TIMEOUT_MS = 10_000
/** No event says that a gateway's first dial has failed. */
const OFFLINE_POLL_MS = 50
const ONLINE_POLL_MS = 1000

/**
 * What opens if the network's state does not come.
 * - `none`: nothing.
 * - `empty`: the descriptor alone, unless a gateway has begun to answer. A read that did not finish must not
 *   pass for an empty doc, which the app would fill with its defaults.
 * - `new`: the descriptor of a doc that was just created, unless the gateway refuses it.
 * - `stored`: the stored replica, whatever went wrong.
 */
export type Fallback = 'none' | 'empty' | 'new' | 'stored'

/** Resolves when a doc that is being followed has the network's state, or must do without. */
export async function awaitInitialSync(
  doc: ActiveDoc,
  call: Call,
  fallback: Fallback,
  timeoutMs = DEFAULT_TIMEOUT_MS,
  readSnapshot?: (progress: () => void) => Promise<boolean>,
): Promise<void> {
  const { access, gateways, context } = doc.deps
  const { clock } = context
  const { promise, resolve, reject } = Promise.withResolvers<void>()
  let progressAtMs = clock.elapsedMs()
  const progress = (): void => {
    progressAtMs = clock.elapsedMs()
    call.progress()
  }
  // Leaves that are connected directly answer too, also while there is no gateway.
  const onAnswer = (sessions: readonly { peerId: PeerId }[]): void => {
    const fromGateway = sessions.every((it) => access.allows(it.peerId, 'gateway'))
    if (fromGateway && fallback === 'empty') fallback = 'none'
    progress()
  }
  const fail = (error: unknown): void => {
    const canOpenOffline = fallback === 'stored' || (fallback !== 'none' && hasCode(error, 'OFFLINE'))
    if (canOpenOffline && !call.signal.aborted) resolve()
    else reject(error)
  }
  let cancelPoll = clock.after(OFFLINE_POLL_MS, function poll() {
    if (fallback === 'none') return
    const offline = gateways?.offlineError()
    const limitMs = Math.min(offline ? JOIN_TIMEOUT_MS : REPLY_TIMEOUT_MS, timeoutMs / 2)
    const leftMs = progressAtMs + limitMs - clock.elapsedMs()
    if (offline && (leftMs <= 0 || gateways?.statuses().every((it) => it.error))) fail(offline)
    else if (leftMs <= 0) resolve()
    else cancelPoll = clock.after(Math.min(leftMs, offline ? OFFLINE_POLL_MS : ONLINE_POLL_MS), poll)
  })
  const cancels = [
    onAbort(call.signal, reject),
    doc.events.on('progress', () => onAnswer(doc.allSessions())),
    doc.events.on('session-open', (session) => onAnswer([session])),
    // This call carries the failure, or the handle does once there is one.
    doc.events.on('error', () => {}),
    () => cancelPoll(),
  ]
  const join = (): unknown => gateways?.whenJoined(call.signal).then(progress, fail)
  // To wait for a gateway makes a page load its network's code, which on a slow link would delay the snapshot.
  if (readSnapshot) void readSnapshot(progress).then((isCurrent) => (isCurrent ? resolve() : join()))
  else join()
  doc.upstream.ready(call.signal, true).then(resolve, fail)
  await promise.finally(() => {
    for (const cancel of cancels) cancel()
  })
}
