import { type DialFailure, type DialFailureReason, messageOf, SeedmeshError } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { DialError } from '../../transport/contract.ts'

const ADVICE: Record<DialFailureReason, string> = {
  timeout: 'Look for a firewall that drops the traffic.',
  refused: 'Check that it is running, and listening at that address.',
  dns: 'Check the spelling of the host name.',
  negotiation: 'Check that Seedmesh answers there, and that a proxy in front passes WebSockets.',
  'identity-mismatch': 'Another peer is at that address now: get a current one.',
  'unsupported-transport':
    'Use an address for a transport that is switched on here. An https page needs wss.',
}

/** A dial that the browser itself forbade. `diagnose()` shows the problem and the advice apart. */
export class DialForbidden extends SeedmeshError {
  readonly problem: string
  readonly advice: string

  constructor(problem: string, advice: string, options: { failures: DialFailure[]; cause: unknown }) {
    super('DIAL_FAILED', `${problem} ${advice}`, options)
    this.problem = problem
    this.advice = advice
  }
}

export function dialFailed(
  peerId: PeerId | undefined,
  errors: ReadonlyMap<string, DialError>,
): SeedmeshError {
  const failures = [...errors].map(([address, { reason }]) => ({ address, reason }))
  const tried = [...errors].map(([address, { message }]) => `${address} (${message})`).join(', ')
  const all = [...errors.values()]
  const mostUseful = all.find((it) => it.reason !== 'unsupported-transport') ?? (all[0] as DialError)
  const problem = `Could not connect ${peerId ? `to ${peerId} ` : ''}at ${tried}.`
  const options = { failures, cause: mostUseful.cause }
  if (mostUseful.advice) return new DialForbidden(problem, mostUseful.advice, options)
  return new SeedmeshError('DIAL_FAILED', `${problem} ${ADVICE[mostUseful.reason]}`, options)
}

/** Whether dialling the same address again is bound to fail in the same way. */
export function isPermanentDialFailure({ reason }: DialError): boolean {
  return reason === 'identity-mismatch' || reason === 'unsupported-transport'
}

export function noAddress(peerId: PeerId, cause?: unknown): SeedmeshError {
  const why = cause === undefined ? '' : ` (${messageOf(cause)})`
  const advice = 'Check that it is online, or dial one of its addresses.'
  return new SeedmeshError('NO_ADDRESS', `No address is known for ${peerId}${why}. ${advice}`, { cause })
}

export function dialSelf(): SeedmeshError {
  return new SeedmeshError('DIAL_SELF', 'A peer cannot dial itself. Check the id or the address.')
}

export function closedAtOnce(): SeedmeshError {
  const message = 'The connection was closed as soon as it opened. The other side may not admit this peer.'
  return new SeedmeshError('DIAL_FAILED', message, { failures: [] })
}

export function refusedAtLimit(peerId: PeerId): SeedmeshError {
  return new SeedmeshError(
    'CONNECTION_LIMIT',
    `The connection to ${peerId} was refused at a limit. Try later, or raise its pool.maxInbound or pool.maxConnectionsPerPeer.`,
  )
}
