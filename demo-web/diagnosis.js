import { $, element } from './dom.js'
import { showProblem } from './notices.js'

const NATS = {
  none: 'None',
  cone: 'Cone, which allows direct connections',
  symmetric: 'Symmetric, so peers are mostly reached through a relay',
  unknown: 'Unknown',
}
const UDP = { open: 'Open', blocked: 'Blocked', unknown: 'Unknown' }

export function showDiagnosis(peer, signal) {
  let latest
  async function check() {
    latest?.abort()
    latest = new AbortController()
    $('#diagnose').textContent = 'Checking'
    try {
      draw(peer, await peer.diagnose({ signal: latest.signal }))
    } catch (error) {
      if (error.name === 'AbortError' || signal.aborted) return
      showProblem(error)
    }
    $('#diagnose').textContent = 'Check again'
  }
  for (const event of ['online', 'offline', 'address']) peer.on(event, check)
  $('#diagnose').onclick = check
  check()
}

function draw(peer, { gateways, observed, nat, udp, relay, storage, faults }) {
  const addresses = observed.map(({ address, verdict }) => `${address.split('/')[2]} (${verdict})`)
  const findings = {
    'Your address': [...new Set(addresses)].join(', ') || 'No gateway has reported it',
    Gateways: `${gateways.filter(({ answers }) => answers).length} of ${gateways.length} answering`,
    NAT: NATS[nat],
    UDP: UDP[udp],
    Relay: relay.length > 0 ? 'Ready, for peers that cannot connect directly' : 'None',
    Storage: storage.durable ? 'Kept across reloads' : 'In memory only',
    'Peer id': peer.id,
  }
  $('#findings').replaceChildren(
    ...Object.entries(findings).flatMap(([name, text]) => [element('dt', name), element('dd', text)]),
  )
  $('#faults').replaceChildren(
    ...faults.map(({ problem, advice }) => element('li', element('b', problem), ` ${advice}`)),
  )
}
