import { sleep } from '../../base/async/abort.ts'
import { type Call, DEFAULT_TIMEOUT_MS } from '../../base/async/calls.ts'
import type { LeafLayers } from '../../routing/deps.ts'
import type { Method } from '../../wire/contract.ts'
import type { AboutSpace, Listed, Listing } from '../spaces.pb.ts'

/** As long as a stored doc waits for a gateway. No event says that a first dial has failed. */
const JOIN_MS = 5000
const POLL_MS = 50

type Layers = Pick<LeafLayers, 'context' | 'gateways' | 'wire'>

/** For a call that can answer from what is stored: resolves to whether a gateway is there, or soon is. */
export async function isOnline(
  { context, gateways }: Layers,
  call: Call,
  timeoutMs = DEFAULT_TIMEOUT_MS,
): Promise<boolean> {
  const untilMs = context.clock.elapsedMs() + Math.min(JOIN_MS, timeoutMs / 2)
  while (gateways.joined().length === 0) {
    if (gateways.statuses().every((it) => it.error) || context.clock.elapsedMs() >= untilMs) return false
    await sleep(context.clock, POLL_MS, call.signal)
  }
  return true
}

/** Asks a gateway for one of its lists. */
export async function askList(
  { gateways, wire }: Layers,
  method: Method<AboutSpace, Listing>,
  request: Partial<AboutSpace>,
  { signal, progress }: Pick<Call, 'signal' | 'progress'>,
): Promise<Listed[]> {
  const ask = (gatewayId: string): Promise<Listing> =>
    wire.request(gatewayId, method, request, { signal, onProgress: progress })
  return (await gateways.ask(ask, { signal })).items
}
