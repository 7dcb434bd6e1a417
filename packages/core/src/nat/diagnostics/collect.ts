// What `diagnose()` runs. This file probes the gateways, UDP and storage; report.ts, which does no I/O,
// turns the findings into verdicts and advice.

import type { GatewayStatus, Gateways } from '../../access/contract.ts'
import { formatCircuitAddress } from '../../addresses/circuit-address.ts'
import { withPeerId } from '../../addresses/multiaddr.ts'
import { scopeOf, scopeOfHost } from '../../addresses/scope.ts'
import { abortable, sleep } from '../../base/async/abort.ts'
import { messageOf } from '../../base/errors.ts'
import type { Addresses, Diagnosis } from '../api.ts'
import type { NatDeps } from '../deps.ts'
import type { AddressObserver } from '../leaf/address-observer.ts'
import { buildReport } from './report.ts'
import { probeTurn } from './turn-probe.ts'

// Each step waits this long at most, so that a report on a dead network comes within a call's own timeout.
const STEP_MS = 4000
const POLL_MS = 50

/** Gathers the evidence for a diagnosis. A gateway has no `observer`: its addresses are configured. */
export async function diagnose(
  { context, settings, gateways: own, cache, pool, transportLayer }: NatDeps & { gateways?: Gateways },
  addresses: Addresses,
  signal: AbortSignal,
  observer?: AddressObserver,
): Promise<Diagnosis> {
  const { clock, calls } = context
  const joinedIds = (): string[] => own?.joined() ?? []
  const statuses = (): GatewayStatus[] => own?.statuses() ?? []
  const step = async <T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> => {
    const call = calls.begin('The request', { signal, timeoutMs: STEP_MS })
    return work(call.signal).finally(call.end)
  }
  const until = async (isDone: () => boolean): Promise<void> => {
    for (let waitedMs = 0; waitedMs < STEP_MS && !isDone(); waitedMs += POLL_MS)
      await sleep(clock, POLL_MS, signal)
  }

  // A peer that has only just been created has not heard from its gateways yet.
  await until(() => joinedIds().length > 1 || statuses().every(({ joined, error }) => joined || error))
  const gateways = await Promise.all(
    statuses().map(async ({ address, peerId, joined, error }): Promise<Diagnosis['gateways'][number]> => {
      const named = peerId ? { address, peerId } : { address }
      try {
        if (!joined || !peerId || !observer) {
          const isSpare = joinedIds().length > 1 && !error
          if (isSpare) return { ...named, answers: false }
          throw error ?? 'No answer yet.'
        }
        const rttMs = await step((signal) => abortable(observer.measureRtt(peerId), signal))
        return { ...named, answers: true, rttMs: Math.round(rttMs * 10) / 10 }
      } catch (failure) {
        return { ...named, answers: false, error: messageOf(failure) }
      }
    }),
  )

  // Prefer a gateway at a public address: only it sees our NAT from the outside.
  const all = observer?.stunServers() ?? []
  const stun = all.find(([first]) => scopeOfHost(first?.host) === 'public') ?? all[0]
  const { services } = transportLayer
  const [stunResult, turnWorks] = await Promise.all([
    stun && step(async (signal) => services?.probeUdp(stun, signal)),
    services && step((signal) => probeTurn(services, settings.iceServers, signal)),
    until(() => !observer?.autoNat.isTesting()),
  ])
  signal.throwIfAborted()

  const gatewayAddresses = joinedIds().flatMap((gatewayId) => {
    const address = pool.pick(gatewayId)?.remoteAddress
    return address ? withPeerId(address, gatewayId) : []
  })
  const relayed = settings.transports.includes('relay') ? gatewayAddresses : []
  return buildReport({
    isGateway: !observer,
    gateways,
    failures: new Map(statuses().map(({ address, error }) => [address, error])),
    observed: addresses.observed(),
    advertised: addresses.list(),
    unreached: observer?.autoNat.unreached() ?? [],
    isLocal: gatewayAddresses.some((address) => scopeOf(address) !== 'public'),
    stun,
    view: stunResult,
    turnWorks,
    lacksWebRtc:
      settings.direct && settings.transports.includes('webrtc') && !transportLayer.services?.hasWebRtc,
    relay: relayed.map((gateway) =>
      formatCircuitAddress({ gateway, transport: 'relay', peerId: context.id }),
    ),
    storage: { durable: cache.durable, budget: cache.budgetBytes, used: cache.usedBytes },
    wantsStorage:
      typeof settings.storage === 'string' || (settings.storage !== false && 'indexedDB' in globalThis),
  })
}
