import { $ } from './dom.js'
import { FileCard } from './file-card.js'
import { showProblem } from './notices.js'

export function startComposer(room, signal) {
  const listen = (target, event, fn) => target.addEventListener(event, fn, { signal })
  const form = $('#composer')
  const shareAll = (files) => {
    for (const file of files) upload(room, file)
    scrollToLatest()
  }

  listen(form, 'submit', async (event) => {
    event.preventDefault()
    const text = form.text.value.trim()
    if (!text) return
    form.text.value = ''
    await room.post({ text }).then(scrollToLatest, (error) => {
      form.text.value ||= text
      showProblem(error)
    })
  })
  listen($('#attach'), 'click', () => $('#files').click())
  listen($('#files'), 'change', ({ target }) => {
    shareAll(target.files)
    target.value = ''
  })
  listen(
    document,
    'paste',
    ({ clipboardData }) => clipboardData.files.length > 0 && shareAll(clipboardData.files),
  )
  for (const name of ['dragover', 'dragleave', 'drop']) {
    listen(document, name, (event) => {
      if (!event.dataTransfer.types.includes('Files')) return
      event.preventDefault()
      $('#room').classList.toggle('dropping', name === 'dragover')
      if (name === 'drop') shareAll(event.dataTransfer.files)
    })
  }

  $('fieldset', form).disabled = false
  signal.addEventListener('abort', () => ($('fieldset', form).disabled = true))
}

/** The feed is laid out from the bottom, so its latest post is at scroll position zero. */
function scrollToLatest() {
  $('#feed').scrollTop = 0
}

async function upload(room, file) {
  const card = new FileCard(file)
  $('#uploads').append(card.view)
  const isShared = await card.transfer('Sharing', (options) => room.share(file, options))
  if (isShared || !card.hasFailed) card.view.remove()
  else card.offer('Dismiss', () => card.view.remove())
}
