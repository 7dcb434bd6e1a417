// A leaf's side of access. gateways.ts keeps it joined to two gateways: it picks them from candidates.ts
// by the rule in gateway-selection.ts, and runs a session.ts with each. On a closed network,
// grant-cache.ts asks those gateways which other leaves this one may serve.

import { abortable, onAbort } from '../../base/async/abort.ts'
import { MIB } from '../../base/bytes.ts'
import { Emitter } from '../../base/emitter.ts'
import { SeedmeshError, stopped } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { Permission } from '../../wire/contract.ts'
import type { AccessEvents } from '../contract.ts'
import type { AccessDeps, AccessRole } from '../deps.ts'
import { covers, levelOf } from '../grants.ts'
import type { RequestLimits } from '../guard.ts'
import { askGateways } from './ask.ts'
import { Gateways } from './gateways.ts'
import { GrantCache } from './grant-cache.ts'

/** What other leaves may ask of a leaf. Relayed peers have no address, so the totals matter most. */
const LEAF_LIMITS: RequestLimits = {
  requests: { perPeer: 1024, perAddress: 4096, total: 8192 },
  bytesInFlight: { perPeer: 32 * MIB, perAddress: 64 * MIB, total: 64 * MIB },
  uploadBytesPerSecond: { perPeer: 32 * MIB, perAddress: 64 * MIB },
}

export function leafAccess(deps: AccessDeps): AccessRole {
  const { context, settings } = deps
  const events = new Emitter<AccessEvents>()
  const waiting = new Set<(error?: unknown) => void>()
  const gateways: Gateways = new Gateways(deps, {
    joined(peerId) {
      events.emit('joined', { peerId })
      for (const settle of waiting) settle()
      grants.checkAll()
    },
    left: (peerId) => events.emit('left', { peerId }),
    refused() {
      const refusal = gateways.refusal()
      if (refusal) for (const settle of waiting) settle(refusal)
    },
  })
  const grants = new GrantCache(deps, gateways)

  function allows(peerId: PeerId, permission: Permission): boolean {
    if (gateways.has(peerId)) return true
    return covers(gateways.closed ? levelOf(grants.grantOf(peerId)) : 'write', permission)
  }

  const role: AccessRole = {
    limits: LEAF_LIMITS,
    on: (name, fn) => events.on(name, fn),
    gateways: () => gateways.joined().map((it) => it.peerId),
    statuses: () => gateways.statuses(),
    async whenJoined(signal) {
      if (context.stopping.aborted) throw stopped()
      if (gateways.joined().length > 0) return
      if (settings.gateways.length === 0) {
        throw new SeedmeshError('OFFLINE', 'This peer has no gateway to ask. Set the gateways option.')
      }
      gateways.forgetOldRefusals()
      const refusal = gateways.refusal()
      if (refusal) throw refusal
      signal.throwIfAborted()
      return new Promise((resolve, reject) => {
        const settle = (error?: unknown): void => {
          waiting.delete(settle)
          off()
          if (error === undefined) resolve()
          else reject(error)
        }
        const off = onAbort(signal, settle)
        waiting.add(settle)
      })
    },
    offlineError() {
      if (settings.gateways.length === 0 || gateways.joined().length > 0) return undefined
      const statuses = gateways.statuses()
      const reasons = statuses.map(({ address, error }) =>
        error?.code === 'DIAL_FAILED' ? error.message : `${address}: ${error?.message ?? 'No answer yet.'}`,
      )
      return (
        gateways.refusal() ??
        new SeedmeshError('OFFLINE', `No gateway could be reached. ${reasons.join(' ')}`, {
          cause: statuses.find((it) => it.error)?.error,
        })
      )
    },
    ask: (request, options) => askGateways(context.clock, role, request, options),
    hasLeaf: () => false,
    entitlementOf: () => undefined,
    checkBearer: () => Promise.reject(new SeedmeshError('FORBIDDEN', 'A leaf checks no tokens.')),
    revoke() {},
    allows,
    async admits(peerId, permission, signal) {
      await abortable(gateways.loaded, signal)
      if (!allows(peerId, permission) && permission !== 'gateway') await abortable(grants.ask(peerId), signal)
      return allows(peerId, permission)
    },
    trustGateways() {},
    start() {
      gateways.start()
      if (settings.gateways.length > 0) grants.checkAll()
    },
    stop() {
      gateways.stop()
      grants.stop()
      for (const settle of waiting) settle(stopped())
    },
  }
  return role
}
