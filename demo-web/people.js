// Who is here, and who is typing. Both are presence: nothing of them is stored.
import { $, element, remember, setText, showList } from './dom.js'
import { hashOf, nameOf } from './words.js'

const TYPING_MS = 4000
const list = new Intl.ListFormat('en')

const nameField = $('#name')
export const ownName = () => nameField.value.trim()

remember(nameField, 'seedmesh-demo-name')

/** `labels` is given a name for each peer id, for the network panel. */
export function showPeople({ peer, shared }, labels, signal) {
  const form = $('#composer')
  let typing = false
  let timer

  function announce() {
    shared.presence.set({ name: ownName(), typing })
    draw()
  }

  function setTyping(isTyping) {
    clearTimeout(timer)
    if (isTyping) timer = setTimeout(setTyping, TYPING_MS, false)
    if (typing === isTyping || signal.aborted) return
    typing = isTyping
    announce()
  }

  function draw() {
    const { others } = shared.presence
    for (const { peerId, author, value } of others) labels.set(peerId, nameOf(author, value.name))
    // One person may have several tabs.
    const people = new Map(others.map(({ author, value }) => [author, nameOf(author, value.name)]))
    people.delete(peer.author)
    showList(
      $('#people'),
      [[peer.author, 'You'], ...people],
      ([author]) => author,
      () => element('li'),
      (item, [author, name]) => {
        item.style.setProperty('--hue', hashOf(author) % 360)
        setText(item, name)
      },
    )
    const typists = new Set(others.filter(({ value }) => value.typing).map(({ author }) => author))
    const names = [...typists].flatMap((author) => people.get(author) ?? [])
    setText($('#typing'), typingText(names))
  }

  nameField.addEventListener('input', announce, { signal })
  form.text.addEventListener('input', () => setTyping(form.text.value !== ''), { signal })
  form.addEventListener('submit', () => setTyping(false), { signal })
  shared.on('presence', draw)
  announce()
}

function typingText(names) {
  if (names.length === 0) return ''
  if (names.length > 3) return 'Several people are typing'
  return `${list.format(names)} ${names.length === 1 ? 'is' : 'are'} typing`
}
