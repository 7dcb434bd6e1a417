// The picture: gateways on the left, this peer in the middle, other peers on the right.
import { $, showList } from './dom.js'

const [WIDTH, HEIGHT] = [400, 190]
const ME = { x: WIDTH / 2 - 8, y: HEIGHT / 2 - 8 }
const MAX_ON_A_SIDE = 4

function shape(tag, attributes, ...children) {
  const node = document.createElementNS('http://www.w3.org/2000/svg', tag)
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value)
  node.append(...children)
  return node
}

/** `peers` is a list of `{ id, name, isGateway, links: [{ id, route, transport, isBusy }] }`. */
export function drawMap(peers) {
  const placed = [true, false].flatMap((isGateway) => {
    const side = peers.filter((peer) => peer.isGateway === isGateway).slice(0, MAX_ON_A_SIDE)
    const x = isGateway ? 48 : WIDTH - 60
    const rowHeight = Math.min(HEIGHT / Math.max(side.length, 1), 90)
    if (side.length === 0) return [{ name: isGateway ? 'No gateway' : 'No peers yet', x, y: ME.y, links: [] }]
    return side.map((peer, row) => ({ ...peer, x, y: ME.y + (row - (side.length - 1) / 2) * rowHeight }))
  })
  // A part is drawn again only when it changes, so that its animation runs on.
  const parts = [...placed, { ...ME, name: 'You', isMe: true, links: [] }]
  showList($('#map'), parts, (part) => JSON.stringify(part), drawPeer)
}

function drawPeer({ name, isGateway, isMe, x, y, links }) {
  const middle = (x + ME.x) / 2
  const lines = links.map(({ route, isBusy }, index) => {
    const bend = (index - (links.length - 1) / 2) * 12
    const d = `M${ME.x} ${ME.y}C${middle} ${ME.y + bend} ${middle} ${y + bend} ${x} ${y}`
    return shape('path', { d, class: `${route}${isBusy ? ' busy' : ''}` })
  })
  const transports = [...new Set(links.map(({ transport }) => transport))].join(', ')
  // On the outside of the line's curve, clear of the other lines.
  const label = {
    x: y === ME.y ? middle : x + Math.sign(ME.x - x) * 62,
    y: y > ME.y ? y + 8 : y - (y === ME.y ? 12 : 3),
  }
  const radius = isMe ? 17 : 12
  const kind = isMe ? 'me' : (links[0]?.route ?? 'absent')
  return shape(
    'g',
    {},
    ...lines,
    shape('text', { ...label, class: 'transport' }, transports),
    shape('rect', {
      x: x - radius,
      y: y - radius,
      width: 2 * radius,
      height: 2 * radius,
      rx: isGateway ? 6 : radius,
      class: kind,
    }),
    shape('text', { x, y: y + radius + 15, class: kind === 'absent' ? 'transport' : '' }, name),
  )
}
