import { $, element, fromTemplate } from './dom.js'
import { copyLink } from './notices.js'
import { sizeText } from './words.js'

// A blob: URL has this page's origin, so a file is never given a type that could run script, such
// as HTML or SVG: it is a plain picture, or it is opaque bytes.
const PICTURES = ['image/png', 'image/jpeg', 'image/gif', 'image/webp', 'image/avif']
const MAX_PREVIEW_BYTES = 10_000_000

const EXPLANATIONS = {
  OFFLINE: 'Not in this browser’s cache, and no gateway can be reached.',
  NOT_FOUND: 'Nobody holds this file any more.',
}

/** A file's name and size, with one button and the progress of one transfer. */
export class FileCard {
  view = fromTemplate('file')
  hasFailed = false

  constructor({ name, size }) {
    this.name = name
    this.size = size
    $('.name', this.view).textContent = name
    $('.kind', this.view).textContent = name.match(/\.(\w{1,4})$/)?.[1] ?? 'file'
    this.say(sizeText(size))
  }

  say(text, hasFailed = false) {
    this.hasFailed = hasFailed
    $('.state', this.view).textContent = text
    this.view.classList.toggle('failed', hasFailed)
  }

  offer(label, onclick) {
    Object.assign($('.action', this.view), {
      textContent: label,
      ariaLabel: `${label} ${this.name}`,
      onclick,
    })
  }

  /** Runs `work` with a progress bar and a Cancel button. Resolves to whether it finished. */
  async transfer(verb, work) {
    const bar = Object.assign($('progress', this.view), { hidden: false, ariaLabel: `${verb} ${this.name}` })
    const cancel = new AbortController()
    const onProgress = ({ bytes }) => {
      bar.value = bytes / Math.max(this.size, 1)
      this.say(`${verb} ${sizeText(bytes)} of ${sizeText(this.size)}`)
    }
    this.offer('Cancel', () => cancel.abort())
    onProgress({ bytes: 0 })
    try {
      await work({ signal: cancel.signal, onProgress })
      this.say(sizeText(this.size))
      return true
    } catch (error) {
      if (cancel.signal.aborted) this.say(sizeText(this.size))
      else this.say((verb !== 'Sharing' && EXPLANATIONS[error.code]) || error.message, true)
      return false
    } finally {
      bar.hidden = true
    }
  }
}

/** The card of a file that is in the room. Small pictures are fetched as they scroll into view. */
export function sharedFileCard(peer, file, linkHash, signal) {
  const card = new FileCard(file)
  const picture = $('img', card.view)
  const fetchAnd = async (work) => {
    await card.transfer('Fetching', work)
    card.offer('Download', download)
  }
  const download = () =>
    fetchAnd(async (options) => {
      const parts = []
      // Pieces in Blobs can go to disk, so a large file need not fit in memory.
      const sink = new WritableStream({ write: (bytes) => void parts.push(new Blob([bytes])) })
      await peer.stream(file.key, options).pipeTo(sink)
      const href = URL.createObjectURL(new Blob(parts, { type: 'application/octet-stream' }))
      Object.assign(element('a'), { href, download: file.name }).click()
      setTimeout(() => URL.revokeObjectURL(href), 60_000)
    })
  const preview = () =>
    fetchAnd(async (options) => {
      const bytes = await peer.get(file.key, { ...options, maxBytes: MAX_PREVIEW_BYTES })
      picture.alt = `Preview of ${file.name}`
      picture.onload = () => (picture.hidden = false)
      picture.src = URL.createObjectURL(new Blob([bytes], { type: file.type }))
      signal.addEventListener('abort', () => URL.revokeObjectURL(picture.src))
    })

  card.offer('Download', download)
  Object.assign($('.link', card.view), {
    ariaLabel: `Copy link to ${file.name}`,
    onclick: () => copyLink(linkHash),
  })
  if (PICTURES.includes(file.type) && file.size <= MAX_PREVIEW_BYTES) {
    const watcher = new IntersectionObserver((sightings) => {
      if (!sightings.some(({ isIntersecting }) => isIntersecting)) return
      watcher.disconnect()
      preview()
    })
    watcher.observe(card.view)
    peer.on('online', () => card.hasFailed && !picture.src && preview())
  }
  return card.view
}
