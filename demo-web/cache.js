import { $, element, fromTemplate, keepDrawing, setText, showList } from './dom.js'
import { showProblem } from './notices.js'
import { hashIn, hashOf, sizeText } from './words.js'

const MAX_ENTRIES = 100

export function showCache(peer, labels, signal) {
  const nameOf = (key) => labels.get(hashIn(key)) ?? `${key.slice(0, 12)}…`
  const keyOf = ({ key }) => key
  const paint = (node, { key, pinned }) => {
    node.style.setProperty('--hue', hashOf(key) % 360)
    node.classList.toggle('pinned', pinned)
  }

  function draw() {
    const { cache, durable } = peer.status()
    const all = peer.cache.entries()
    const entries = all.slice(0, MAX_ENTRIES)
    setText($('#used'), `${sizeText(cache.used)} of ${sizeText(cache.budget)}`)
    showList(
      $('#cache-bar'),
      entries,
      keyOf,
      () => element('i'),
      (segment, entry) => {
        paint(segment, entry)
        segment.style.width = `${(100 * entry.bytes) / cache.budget}%`
      },
    )
    showList(
      $('#entries'),
      entries,
      keyOf,
      () => fromTemplate('entry'),
      (row, entry) => {
        const action = entry.pinned ? 'Unpin' : 'Pin'
        const button = $('button', row)
        paint($('i', row), entry)
        setText($('.name', row), nameOf(entry.key))
        setText($('.size', row), sizeText(entry.bytes))
        setText(button, action)
        button.ariaLabel = `${action} ${nameOf(entry.key)}`
        button.onclick = () =>
          (entry.pinned ? peer.unpin(entry.key) : peer.pin(entry.key)).then(draw, showProblem)
      },
    )
    const notes = [
      all.length > entries.length && `${all.length - entries.length} more are not shown.`,
      'What you read stays here, and is served to the next reader. A pin keeps it in this browser.',
      !durable && 'This browser allows no storage, so the cache ends with the tab.',
    ]
    setText($('#cache-note'), notes.filter(Boolean).join(' '))
  }

  setText($('#evicted'), '')
  peer.on('evict', ({ key }) => setText($('#evicted'), `Evicted ${nameOf(key)}`))
  keepDrawing(draw, signal)
}
