import { $ } from './dom.js'
import { FileCard } from './file-card.js'
import { showProblem } from './notices.js'
import { ownName } from './people.js'
import { dropped, pickedFolder } from './uploads.js'

export function startComposer(room, signal) {
  const listen = (target, event, fn) => target.addEventListener(event, fn, { signal })
  const form = $('#composer')
  const shareAll = (uploads) => {
    for (const upload of uploads) share(room, upload)
    scrollToLatest()
  }

  listen(form, 'submit', async (event) => {
    event.preventDefault()
    const text = form.text.value.trim()
    if (!text) return
    form.text.value = ''
    await post(room, { text }).then(scrollToLatest, (error) => {
      form.text.value ||= text
      showProblem(error)
    })
  })
  for (const [name, uploadsOf] of [
    ['files', (files) => files],
    ['folder', (files) => [pickedFolder(files)]],
  ]) {
    listen($(`#add-${name}`), 'click', () => $(`#${name}`).click())
    listen($(`#${name}`), 'change', ({ target }) => {
      if (target.files.length > 0) shareAll(uploadsOf(target.files))
      target.value = ''
    })
  }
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
      if (name === 'drop') dropped(event.dataTransfer).then(shareAll, showProblem)
    })
  }

  // A file has no post until it is stored, so leaving would lose it.
  listen(window, 'beforeunload', (event) => $('#uploads progress:not([hidden])') && event.preventDefault())

  $('fieldset', form).disabled = false
  signal.addEventListener('abort', () => ($('fieldset', form).disabled = true))
}

/** The feed is laid out from the bottom, so its latest post is at scroll position zero. */
function scrollToLatest() {
  $('#feed').scrollTop = 0
}

function post(room, content) {
  return room.post(ownName() ? { name: ownName(), ...content } : content)
}

async function share(room, upload) {
  const card = new FileCard({ name: upload.name, size: upload.size, count: upload.files?.length })
  $('#uploads').append(card.view)
  const isShared = await card.transfer('Sharing', async (options) => {
    await post(room, { file: await room.store(upload, options) })
  })
  if (isShared || !card.hasFailed) card.view.remove()
  else card.offer('Dismiss', () => card.view.remove())
}
