// Starts a peer, opens the room or the file that the address names, and hands both to the parts of the page.
import { showCache } from './cache.js'
import { startComposer } from './composer.js'
import { showDiagnosis } from './diagnosis.js'
import { $, keepDrawing, remember, setText } from './dom.js'
import { showFeed } from './feed.js'
import { hasSecret, readLink } from './links.js'
import { showNetwork } from './network.js'
import { clearProblem, copyLink, showProblem } from './notices.js'
import { showPeople } from './people.js'
import { Room } from './room.js'
import { sharedCard } from './shared-card.js'
import { hashIn } from './words.js'

const WORKER = 'service-worker.js'
let link = readLink()
const labels = new Map()
let token
let stop = async () => {}

/** A peer's options are fixed, so a new budget or token means a new peer, on the same storage. */
async function start() {
  await stop()
  clearProblem()
  // The gateway is whoever served this page, which may sit under a sub-path.
  const gateways = new URL('.', location.href).href
  const peer = await Seedmesh.createPeer({
    gateways,
    token,
    cache: { budget: $('#budget').value },
    // Otherwise a gateway on this very machine would outrun every peer, and the map would show nothing.
    prefer: 'peers',
    serviceWorker: WORKER,
  })
  const running = new AbortController()
  const { signal } = running
  stop = () => {
    running.abort()
    return peer.stop()
  }
  peer.on('error', ({ error }) => showProblem(error))
  peer.on('online', () => clearProblem('OFFLINE', 'TIMEOUT', 'RATE_LIMITED', 'FORBIDDEN'))
  showStatus(peer, signal)
  showNetwork(peer, labels, signal)
  showCache(peer, labels, signal)
  showDiagnosis(peer, signal)
  enter(peer, signal)
}

async function enter(peer, signal) {
  try {
    await (link.file ? showFile : showRoom)(peer, signal)
  } catch (error) {
    if (signal.aborted) return
    setText($('#empty h3'), `The ${link.file ? 'file' : 'room'} could not be opened`)
    showProblem(error)
    const off = peer.on('online', () => {
      off()
      clearProblem()
      enter(peer, signal)
    })
  }
}

async function showRoom(peer, signal) {
  const room = await Room.open(peer, link.roomKey)
  history.replaceState(null, '', `#${room.link}`)
  link = readLink()
  labels.set(hashIn(room.shared.key), 'This room')
  setText($('#room-title'), `Room ${room.title}`)
  setText($('#privacy'), 'Encrypted: only those with the link can read it.')
  Object.assign($('#invite'), { disabled: false, onclick: () => copyLink(room.link) })
  showFeed(room, labels, signal)
  showPeople(room, labels, signal)
  startComposer(room, signal)
}

async function showFile(peer, signal) {
  const { key } = link.file
  if (!hasSecret(key) && !link.isPlain)
    throw new Seedmesh.SeedmeshError('INVALID_KEY', 'The secret is cut off.')
  const { kind, size } = await peer.stat(key, { signal })
  const count = kind === 'folder' ? (await peer.list(key, { signal })).length : undefined
  $('#empty').hidden = true
  $('#posts').replaceChildren(sharedCard({ peer, labels, signal }, { ...link.file, size, count }))
}

function showStatus(peer, signal) {
  let hasTried = false
  for (const event of ['online', 'dial:error', 'error']) peer.on(event, () => (hasTried = true))
  keepDrawing(() => {
    const state = peer.status().online ? 'Online' : hasTried ? 'Offline' : 'Connecting'
    setText($('#status'), state)
    $('#status').dataset.state = state
    $('#offline').hidden = state !== 'Offline' || !$('#problem').hidden
  }, signal)
}

let starting = Promise.resolve()
function restart() {
  starting = starting.then(start).catch(showProblem)
}

if (link.file) {
  $('#room').classList.add('one-file')
  setText($('#room-title'), 'Shared with you')
  setText($('#empty h3'), 'Looking for the file')
}
$('#dismiss').onclick = () => clearProblem()
remember($('#budget'), 'seedmesh-demo-budget')
$('#budget').onchange = restart
$('#sign-in').onsubmit = (event) => {
  event.preventDefault()
  token = event.target.token.value
  restart()
}
const target = ({ file, roomKey }) => file?.key ?? roomKey
addEventListener('hashchange', () => target(readLink()) !== target(link) && location.reload())
// Seedmesh keeps the data. This keeps the page itself, where the browser allows it.
navigator.serviceWorker?.register(WORKER).catch(() => {})
restart()
