// Access control: who is joined to whom, what each peer may do, and how much of it.
// A leaf (leaf/) picks gateways and joins them with its token; a gateway (gateway/) admits or refuses it.
// In both roles, guard.ts checks every request against the caller's grant and the limits, and quota.ts
// bounds what other layers hold for a peer.

import { sourceOf } from '../addresses/source.ts'
import type { PeerId } from '../base/keys.ts'
import type { Pool } from '../pool/contract.ts'
import { closeUnadmitted } from './admission-timeout.ts'
import type { Access } from './contract.ts'
import type { AccessDeps } from './deps.ts'
import { createGuard, type RequestLimits } from './guard.ts'
import { QuotaCounter } from './quota.ts'

/** Enforces a role's rule for who may do what, and its limits. */
export function enforce(
  { context, pool }: AccessDeps,
  rule: Pick<Access, 'allows' | 'admits'>,
  limits: RequestLimits,
): Access {
  closeUnadmitted(context, pool, rule)
  return {
    ...rule,
    guard: createGuard(context, rule, limits),
    quota(quotaLimits) {
      const counter = new QuotaCounter(quotaLimits)
      return {
        take: (peerId, amount) =>
          rule.allows(peerId, 'gateway')
            ? () => {}
            : counter.take(peerId, sourceOfPeer(pool, peerId), amount),
      }
    },
  }
}

function sourceOfPeer(pool: Pool, peerId: PeerId): string | undefined {
  return pool
    .connections(peerId)
    .map((connection) => sourceOf(connection.remoteAddress))
    .find((source) => source !== undefined)
}
