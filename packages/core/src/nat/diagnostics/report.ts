import { scopeOf, scopeOfHost } from '../../addresses/scope.ts'
import { hasCode, type SeedmeshError } from '../../base/errors.ts'
import { formatSize } from '../../base/sizes.ts'
import { DialForbidden } from '../../pool/dial/errors.ts'
import type { StunResult, StunServer } from '../../transport/circuit-contract.ts'
import type { Diagnosis } from '../api.ts'

export interface Findings extends Pick<Diagnosis, 'gateways' | 'observed' | 'relay' | 'storage'> {
  isGateway: boolean
  /** Why each gateway is not joined, by its address. */
  failures: Map<string, SeedmeshError | undefined>
  advertised: string[]
  /** Our addresses whose dial-back failed. */
  unreached: string[]
  /** A gateway in use is on this machine or its network. */
  isLocal: boolean
  /** The servers that were asked, and what they saw. */
  stun: StunServer[] | undefined
  view: StunResult | undefined
  /** Undefined if no TURN server is set. */
  turnWorks: boolean | undefined
  lacksWebRtc: boolean
  wantsStorage: boolean
}

const NAT_LABELS = {
  none: 'none',
  cone: 'cone, which allows direct connections',
  symmetric: 'symmetric',
  unknown: 'unknown',
}
const UDP_LABELS = { open: 'gets out', blocked: 'does not reach the gateway', unknown: 'not tested' }

/** Turns the evidence into verdicts and advice. */
export function buildReport(findings: Findings): Diagnosis {
  const { gateways, observed, advertised, relay, storage, view } = findings
  const udp = !view ? 'unknown' : view.answers > 0 ? 'open' : 'blocked'
  const nat = natOf(findings)
  const faults = faultsOf(findings, nat, udp)
  const seen = observed.map(({ address, verdict }) => `${address} (${verdict})`)
  const summary = [
    ...gateways.map(({ address, answers, rttMs, error }) => {
      const state = answers ? `answers in ${rttMs} ms` : error ? 'is not joined' : 'is a spare, not tried'
      return `Gateway ${address} ${state}.`
    }),
    `Address: ${(findings.isGateway ? advertised : seen).join(', ') || 'unknown'}.`,
    `NAT: ${NAT_LABELS[nat]}.`,
    `UDP: ${UDP_LABELS[udp]}.`,
    ...(findings.turnWorks ? ['TURN: works.'] : []),
    `Relay: ${relay.length > 0 ? 'ready' : 'none'}.`,
    `Storage: ${storage.durable ? 'durable' : 'in memory'}, ${formatSize(storage.used)} of ${formatSize(storage.budget)} used.`,
    ...faults.map(({ problem, advice }) => `Fault: ${problem} ${advice}`),
    ...(faults.length > 0 ? [] : ['No faults found.']),
  ].join('\n')
  return { summary, gateways, observed, nat, udp, relay, storage, faults }
}

function natOf({ stun, view }: Findings): Diagnosis['nat'] {
  if (!view?.answers) return 'unknown'
  if (view.varies) return 'symmetric'
  // A gateway on this side of the router cannot see what the router does.
  if (!view.translated) return scopeOfHost(stun?.[0]?.host) === 'public' ? 'none' : 'unknown'
  return view.answers > 1 ? 'cone' : 'unknown'
}

function faultsOf(findings: Findings, nat: Diagnosis['nat'], udp: Diagnosis['udp']): Diagnosis['faults'] {
  const { gateways, observed, stun, storage } = findings
  const faults: Diagnosis['faults'] = []
  const note = (applies: unknown, problem: string, advice: string): void => {
    if (applies) faults.push({ problem, advice })
  }
  const useTurn = findings.turnWorks
    ? 'Until then data goes through your TURN server. Where Node cannot connect by it, the relay takes over.'
    : 'Until then data goes through the relay, or a TURN server in iceServers.'

  note(
    gateways.length === 0 && !findings.isGateway,
    'No gateway is set.',
    'Run "seedmesh gateway" and pass its address as gateways.',
  )
  for (const { address, error } of gateways) {
    const failure = findings.failures.get(address)
    const advice = hasCode(failure, 'FORBIDDEN')
      ? "Unless it says otherwise, check the token and the gateway's --allow-origin."
      : 'Check that it runs, that its TCP port is open, and that an HTTPS page uses wss or webrtc-direct.'
    const fault = failure instanceof DialForbidden ? failure : { problem: error, advice }
    note(error, `Gateway ${address} cannot be used: ${fault.problem}`, fault.advice)
  }
  note(
    !findings.isLocal && observed.some(({ address }) => scopeOf(address) === 'loopback'),
    'The gateway sees its own reverse proxy, not this peer.',
    'Start it with --trust-proxy.',
  )
  note(
    observed.some(({ verdict }) => verdict === 'disputed'),
    'The gateways disagree about this address, so it is not advertised.',
    'If you know the right one, give it to addresses.add().',
  )
  for (const address of findings.unreached) {
    note(
      true,
      `The gateway could not dial ${address}.`,
      'Forward that port on the router, and open it in the firewall.',
    )
  }
  note(
    udp === 'blocked',
    `UDP port ${stun?.[0]?.port} of ${stun?.[0]?.host} does not answer.`,
    `Allow UDP in this network's firewall and the gateway's. ${useTurn}`,
  )
  note(
    nat === 'symmetric',
    'The router gives each destination a new port, which defeats most direct connections.',
    `Set it to keep ports, if you can. ${useTurn}`,
  )
  note(
    findings.turnWorks === false,
    'No TURN server in iceServers granted an address.',
    'Check its URL, and that its credentials have not expired. Node can use TURN only over UDP.',
  )
  note(
    findings.lacksWebRtc,
    'WebRTC is missing here, so other leaves are reached through the relay.',
    'A worker has none: create the peer in a page, or on the main thread of Node. Else, in Node, reinstall with optional dependencies.',
  )
  note(
    findings.wantsStorage && !storage.durable,
    'Storage would not open, so nothing outlasts this peer.',
    'Leave private browsing, or allow site data.',
  )
  return faults
}
