import { $, fromTemplate, setText, showList } from './dom.js'
import { sharedFileCard } from './file-card.js'
import { showProblem } from './notices.js'
import { hashOf, nickname } from './words.js'

const clock = new Intl.DateTimeFormat(undefined, { timeStyle: 'short' })

export function showFeed(room, signal) {
  // Whether a post from an earlier visit has been sent is not known, so only new ones are marked.
  const earlier = new Set(room.posts().map(({ id }) => id))
  const draw = () => {
    if (signal.aborted) return
    const posts = room.posts()
    $('#empty').hidden = posts.length > 0
    setText($('#empty h3'), room.doc.live ? 'Nothing here yet' : 'Nothing from this room is cached')
    // A post that someone overwrites is drawn afresh, under its new author's name.
    showList(
      $('#posts'),
      posts,
      ({ id, author, time }) => `${id} ${author} ${time}`,
      (post) => postView(room, post, !earlier.has(post.id), signal),
    )
  }
  room.doc.subscribe(draw)
  room.doc.on('live', draw)

  // A link to one file ends in its post's id.
  const showLinked = () => document.getElementById(`post-${location.hash.split('/')[1]}`)?.focus()
  addEventListener('hashchange', showLinked, { signal })

  showLinked()
  signal.addEventListener('abort', () => $('#posts').replaceChildren())
}

function postView(room, { id, author, time, text, file }, isNew, signal) {
  const view = fromTemplate('post')
  const name = nickname(author)
  const isMine = author === room.peer.author
  view.id = `post-${id}`
  view.style.setProperty('--hue', hashOf(author) % 360)
  $('.avatar', view).textContent = author.slice(-4, -2)
  $('b', view).textContent = isMine ? `${name} (you)` : name
  $('time', view).textContent = clock.format(time)
  if (file) $('.text', view).replaceWith(sharedFileCard(room.peer, file, `${room.id}/${id}`, signal))
  else $('.text', view).textContent = text

  const markSent = () => $('.unsent', view).remove()
  if (isMine && isNew) whenSent(room.peer, signal).then(markSent, showProblem)
  else markSent()
  return view
}

/** `flush` resolves when a gateway has every local write, and gives up after a while offline. */
async function whenSent(peer, signal) {
  while (true) {
    try {
      return await peer.flush({ signal })
    } catch (error) {
      if (error.code !== 'OFFLINE' && error.code !== 'TIMEOUT') throw error
      await new Promise((resolve) => setTimeout(resolve, 1000))
    }
  }
}
