// Starts a peer, opens the room that the address names, and hands both to the parts of the page.
import { showCache } from './cache.js'
import { startComposer } from './composer.js'
import { showDiagnosis } from './diagnosis.js'
import { $, keepDrawing, setText } from './dom.js'
import { showFeed } from './feed.js'
import { showNetwork } from './network.js'
import { clearProblem, copyLink, showProblem } from './notices.js'
import { Room } from './room.js'
import { randomId } from './words.js'

if (!location.hash) history.replaceState(null, '', `#${randomId()}`)
const roomInAddress = () => location.hash.slice(1).split('/')[0]
const roomId = roomInAddress()
const labels = new Map()
let token
let stop = async () => {}

/** A peer's options are fixed, so a new budget or token means a new peer, on the same storage. */
async function start() {
  await stop()
  clearProblem()
  // The gateway is whoever served this page, which may sit under a sub-path.
  const gateways = new URL('.', location.href).href
  const peer = await Seedmesh.createPeer({ gateways, token, cache: { budget: $('#budget').value } })
  const running = new AbortController()
  const { signal } = running
  stop = () => {
    running.abort()
    return peer.stop()
  }
  peer.on('error', ({ error }) => showProblem(error))
  showStatus(peer, signal)
  showNetwork(peer, labels, signal)
  showCache(peer, labels, signal)
  showDiagnosis(peer, signal)
  enterRoom(peer, signal)
}

async function enterRoom(peer, signal) {
  try {
    const room = await Room.open(peer, roomId, labels)
    showFeed(room, signal)
    startComposer(room, signal)
  } catch (error) {
    if (signal.aborted) return
    setText($('#empty h3'), 'The room could not be opened')
    showProblem(error)
    const off = peer.on('online', () => {
      off()
      clearProblem()
      enterRoom(peer, signal)
    })
  }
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

$('#room-title').append(` ${roomId.slice(0, 6)}`)
$('#invite').onclick = () => copyLink(roomId)
$('#dismiss').onclick = clearProblem
$('#budget').onchange = restart
$('#sign-in').onsubmit = (event) => {
  event.preventDefault()
  token = event.target.token.value
  restart()
}
addEventListener('hashchange', () => roomInAddress() !== roomId && location.reload())
// Seedmesh keeps the data. This keeps the page itself, where the browser allows it.
navigator.serviceWorker?.register('offline-worker.js').catch(() => {})
restart()
