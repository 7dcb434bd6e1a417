import type { PeerId } from '../../base/keys.ts'
import type { Host } from '../host.ts'
import { Link } from '../link.ts'
import { Scope } from '../methods.ts'

/** A peer that is at work on a request reports progress every second. */
export const SILENCE_MS = 5000
const ASKED_AT_ONCE = 4
const MAX_ASKED = 12

/** Brings the copy here up to that of one peer, and sends nothing back. */
export async function readFrom(host: Host, peerId: PeerId, scope: Scope, signal: AbortSignal): Promise<void> {
  const link = new Link(host, peerId, { scope, follow: true, sends: false, timeoutMs: SILENCE_MS })
  await link.open(signal)
  link.end()
}

/** This gateway's leaves that hold the doc. One that may only read must not hand out writes. */
export function ownHolders({ env, key }: Host): [PeerId, Scope][] {
  const writers = env.routing.localHolders(key).filter((it) => env.access.allows(it, 'write'))
  return writers.map((peerId) => [peerId, Scope.local])
}

/** Those, and the other gateways whose leaves hold it: only they know what their leaves may do. */
export async function allHolders(host: Host, signal: AbortSignal): Promise<[PeerId, Scope][]> {
  const { routing, context } = host.env
  const gateways = new Set((await routing.holders(host.key, signal)).map((it) => it.gatewayId))
  gateways.delete(context.id)
  return [...ownHolders(host), ...[...gateways].map((peerId): [PeerId, Scope] => [peerId, Scope.leaves])]
}

/** Reads from holders, several at once since any may be stale, until the doc has content. */
export async function refill(host: Host, holders: [PeerId, Scope][], signal: AbortSignal): Promise<PeerId[]> {
  const answered: PeerId[] = []
  for (let at = 0; at < Math.min(holders.length, MAX_ASKED); at += ASKED_AT_ONCE) {
    const reads = holders.slice(at, at + ASKED_AT_ONCE).map(async ([peerId, scope]) => {
      await readFrom(host, peerId, scope, signal)
      answered.push(peerId)
    })
    await Promise.allSettled(reads)
    signal.throwIfAborted()
    if (!(await isEmpty(host))) break
  }
  return answered
}

export async function isEmpty({ copy }: Host): Promise<boolean> {
  // A summary that shows content spares reading a copy that has been shed.
  if (copy.summary.high !== 0) return false
  return (await copy.load()).updates.size === 0
}
