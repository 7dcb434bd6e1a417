// A leaf's side of access. gateways.ts keeps it joined to two gateways: it picks them from candidates.ts
// by the rule in gateway-selection.ts, and runs a session.ts with each. On a closed network,
// grant-cache.ts asks those gateways which other leaves this one may serve.

import { abortable, onAbort } from '../../base/async/abort.ts'
import { MIB } from '../../base/bytes.ts'
import { Emitter } from '../../base/emitter.ts'
import { SeedmeshError, stopped } from '../../base/errors.ts'
import type { PeerId } from '../../base/keys.ts'
import type { Permission } from '../../wire/contract.ts'
import type { Access, Gateways, GatewaysEvents } from '../contract.ts'
import type { AccessDeps } from '../deps.ts'
import { covers, levelOf } from '../grants.ts'
import type { RequestLimits } from '../guard.ts'
import { enforce } from '../index.ts'
import { askGateways } from './ask.ts'
import { GatewayLinks } from './gateways.ts'
import { GrantCache } from './grant-cache.ts'

/** What other leaves may ask of a leaf. Relayed peers have no address, so the totals matter most. */
const LEAF_LIMITS: RequestLimits = {
  requests: { perPeer: 1024, perAddress: 4096, total: 8192 },
  bytesInFlight: { perPeer: 32 * MIB, perAddress: 64 * MIB, total: 64 * MIB },
  uploadBytesPerSecond: { perPeer: 32 * MIB, perAddress: 64 * MIB },
}

export function leafAccess(deps: AccessDeps): {
  access: Access
  gateways: Gateways
  start(): void
  stop(): void
} {
  const { context, settings } = deps
  const events = new Emitter<GatewaysEvents>()
  const waiting = new Set<(error?: unknown) => void>()
  const links: GatewayLinks = new GatewayLinks(deps, {
    joined(peerId) {
      events.emit('joined', { peerId })
      for (const settle of waiting) settle()
      grants.checkAll()
    },
    left: (peerId) => events.emit('left', { peerId }),
    refused() {
      const refusal = links.refusal()
      if (refusal) for (const settle of waiting) settle(refusal)
    },
  })
  const grants = new GrantCache(deps, links)

  function allows(peerId: PeerId, permission: Permission): boolean {
    if (links.has(peerId)) return true
    return covers(links.closed ? levelOf(grants.grantOf(peerId)) : 'write', permission)
  }

  async function admits(peerId: PeerId, permission: Permission, signal: AbortSignal): Promise<boolean> {
    await abortable(links.loaded, signal)
    if (!allows(peerId, permission) && permission !== 'gateway') await abortable(grants.ask(peerId), signal)
    return allows(peerId, permission)
  }

  const gateways: Gateways = {
    on: (name, fn) => events.on(name, fn),
    joined: () => links.joined().map((it) => it.peerId),
    statuses: () => links.statuses(),
    async whenJoined(signal) {
      if (context.stopping.aborted) throw stopped()
      if (links.joined().length > 0) return
      if (settings.gateways.length === 0) {
        throw new SeedmeshError('OFFLINE', 'This peer has no gateway to ask. Set the gateways option.')
      }
      links.forgetOldRefusals()
      const refusal = links.refusal()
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
      if (settings.gateways.length === 0 || links.joined().length > 0) return undefined
      const statuses = links.statuses()
      const reasons = statuses.map(({ address, error }) =>
        error?.code === 'DIAL_FAILED' ? error.message : `${address}: ${error?.message ?? 'No answer yet.'}`,
      )
      return (
        links.refusal() ??
        new SeedmeshError('OFFLINE', `No gateway could be reached. ${reasons.join(' ')}`, {
          cause: statuses.find((it) => it.error)?.error,
        })
      )
    },
    ask: (request, options) => askGateways(context.clock, gateways, request, options),
  }

  return {
    access: enforce(deps, { allows, admits }, LEAF_LIMITS),
    gateways,
    start() {
      links.start()
      if (settings.gateways.length > 0) grants.checkAll()
    },
    stop() {
      links.stop()
      grants.stop()
      for (const settle of waiting) settle(stopped())
    },
  }
}
