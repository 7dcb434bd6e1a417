import { $, fromTemplate, setText, showList, whenVisible } from './dom.js'
import { clearProblem, showProblem } from './notices.js'
import { isOutage, KEEP_DAYS } from './room.js'
import { sharedCard } from './shared-card.js'
import { hashOf, nameOf } from './words.js'

const timeOfDay = new Intl.DateTimeFormat(undefined, { timeStyle: 'short' })
const dayAndTime = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' })

/** `labels` is given a name for each key, for the cache panel. */
export function showFeed(room, labels, signal) {
  const { peer, shared } = room
  /** The posts whose files may still be on their way. A file is sent apart from its post. */
  const uploading = new Set()
  let hasAskedToKeep = false

  function draw() {
    if (signal.aborted) return
    const posts = room.posts()
    $('#empty').hidden = posts.length > 0
    setText($('#empty h3'), shared.live ? 'Nothing here yet' : 'Nothing from this room is cached')
    showList($('#posts'), posts, ({ id }) => id, postView, markUnsent)
    // An empty room is not worth a pin: the bare address makes one at every visit.
    if (posts.length === 0 || hasAskedToKeep) return
    hasAskedToKeep = true
    keepRoom(room, signal)
  }

  function postView({ id, author, time, name, text, file, pending }) {
    const view = fromTemplate('post')
    const isMine = author === peer.author
    const shownName = nameOf(author, name)
    view.style.setProperty('--hue', hashOf(author) % 360)
    $('.avatar', view).textContent = name ? [...shownName][0] : author.slice(-4, -2)
    $('b', view).textContent = isMine ? `${shownName} (you)` : shownName
    const isToday = new Date(time).toDateString() === new Date().toDateString()
    $('time', view).textContent = (isToday ? timeOfDay : dayAndTime).format(time)
    if (file) $('.text', view).replaceWith(sharedCard({ peer, labels, signal }, file))
    else $('.text', view).textContent = text

    if (file && isMine && pending) {
      uploading.add(id)
      whenOnline(() => peer.flush({ signal }))
        .then(() => uploading.delete(id) && draw())
        .catch(showProblem)
    }
    return view
  }

  function markUnsent(view, { id, author, pending }) {
    setText(
      $('.unsent', view),
      uploading.has(id) || (pending && author === peer.author) ? 'Not sent yet' : '',
    )
  }

  shared.subscribe(draw)
  shared.on('live', draw)
  shared.on('status', (status) => status === 'saved' && clearProblem('QUOTA_EXCEEDED'))
  loadOnScrolling(room, draw, signal)
  signal.addEventListener('abort', () => $('#posts').replaceChildren())
}

/** Loads a page of older posts whenever the button above the oldest comes into view, or is pressed. */
function loadOnScrolling(room, draw, signal) {
  const button = $('#older')
  async function load() {
    button.disabled = true
    try {
      button.hidden = !(await room.loadOlder())
      draw()
      whenVisible(button, load, signal)
    } catch (error) {
      if (!isOutage(error)) showProblem(error)
    }
    button.disabled = false
  }
  button.onclick = load
  button.hidden = room.entries().length === 0
  whenVisible(button, load, signal)
}

async function keepRoom(room, signal) {
  const isKept = await whenOnline(() => room.renew()).catch(showProblem)
  if (signal.aborted) return
  setText($('#kept'), isKept ? `Kept for ${KEEP_DAYS} days after each visit.` : 'Kept only while in demand.')
}

/** A call gives up after a while offline, so it is made again until it gets through or the peer stops. */
async function whenOnline(call) {
  while (true) {
    try {
      return await call()
    } catch (error) {
      if (!isOutage(error)) throw error
      await new Promise((resolve) => setTimeout(resolve, 1000))
    }
  }
}
