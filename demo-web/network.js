import { $, element, keepDrawing, setText, showList } from './dom.js'
import { drawMap } from './map.js'
import { nickname, sizeText } from './words.js'

const ROUTES = { direct: 'Direct', relayed: 'Relayed', gateway: 'Gateway' }
/** More than pings account for, in the time between two drawings. */
const BUSY_BYTES = 200

export function showNetwork(peer, labels, signal) {
  const bytesBefore = new WeakMap()
  const gateways = new Set()
  peer.on('online', ({ peerId }) => gateways.add(peerId))
  // A second gateway takes WebSocket, but so does a Node leaf that listens.
  peer.on('connection:open', async ({ connection }) => {
    if (connection.transport !== 'websocket' || !peer.status().online) return
    const diagnosis = await peer.diagnose({ signal }).catch(() => undefined)
    for (const { peerId } of diagnosis?.gateways ?? []) gateways.add(peerId)
  })
  const linkOf = (connection, isGateway) => {
    const { id, transport, traffic } = connection
    const isBusy = traffic.sent + traffic.received - (bytesBefore.get(connection) ?? 0) > BUSY_BYTES
    bytesBefore.set(connection, traffic.sent + traffic.received)
    return {
      id,
      transport,
      isBusy,
      route: isGateway ? 'gateway' : transport === 'relay' ? 'relayed' : 'direct',
    }
  }

  keepDrawing(() => {
    const connections = peer.network.connections()
    const peers = [...new Set(connections.map(({ peerId }) => peerId))].map((id) => {
      const own = peer.network.connections(id)
      const isGateway = gateways.has(id)
      const name = isGateway ? 'Gateway' : (labels.get(id) ?? nickname(id))
      return { id, name, isGateway, links: own.map((connection) => linkOf(connection, isGateway)) }
    })
    drawMap(peers)
    drawTable(connections, peers)
    drawSources(peer.status().traffic)
  }, signal)
}

function drawTable(connections, peers) {
  const newRow = () => element('tr', ...Array.from({ length: 5 }, () => element('td')))
  showList(
    $('#connections'),
    connections,
    ({ id }) => id,
    newRow,
    (row, { peerId, transport, rttMs, traffic }) => {
      const { name } = peers.find(({ id }) => id === peerId)
      const roundTrip = rttMs === undefined ? '–' : `${Math.max(1, Math.round(rttMs))} ms`
      const cells = [name, transport, roundTrip, sizeText(traffic.received), sizeText(traffic.sent)]
      for (const [index, text] of cells.entries()) setText(row.cells[index], text)
      row.title = peerId
    },
  )
  $('#network table').hidden = connections.length === 0
  const hasPeers = peers.some(({ isGateway }) => !isGateway)
  setText(
    $('#lonely'),
    hasPeers ? '' : 'Other browsers appear here as they join the room or trade a file with you.',
  )
}

function drawSources(traffic) {
  const total = Object.keys(ROUTES).reduce((sum, route) => sum + traffic[route].received, 0)
  const share = (total - traffic.gateway.received) / Math.max(total, 1)
  setText($('#share'), `${Math.round(share * 100)}%`)
  setText($('#share-of'), `of the ${sizeText(total)} received came from peers`)
  for (const [route, name] of Object.entries(ROUTES)) {
    $(`#sources .${route}`).style.flexGrow = traffic[route].received
    setText($(`#legend .${route}`), `${name} ${sizeText(traffic[route].received)}`)
  }
}
