// The card of a file or a folder that has been shared. `page` is `{ peer, labels, signal }`.
import { $, element, whenVisible } from './dom.js'
import { FileCard } from './file-card.js'
import { fileLink } from './links.js'
import { copyLink } from './notices.js'
import { hashIn } from './words.js'

const MAX_PREVIEW_BYTES = 10_000_000
const FILES_AT_A_TIME = 50
const PLAYERS = { image: 'img', video: 'video', audio: 'audio' }

export function sharedCard(page, file) {
  const card = new FileCard(file)
  Object.assign($('.link', card.view), {
    ariaLabel: `Copy link to ${file.name}`,
    onclick: () => copyLink(fileLink(file)),
  })
  label(page, file)
  if (file.count === undefined) offerFile(page, card, file)
  else offerFolder(page, card, file)
  return card.view
}

/** Names a key for the cache panel. Small files of a folder share one, which takes the first's name. */
function label({ labels }, { key, name }) {
  if (!labels.has(hashIn(key))) labels.set(hashIn(key), name)
}

function offerFile({ peer, signal }, card, file) {
  const fetchAnd = async (work) => {
    await card.transfer('Fetching', work)
    card.offer('Download', download)
  }
  const download = () =>
    fetchAnd((options) => save(peer.stream(file.key, options), file.name.split('/').at(-1)))
  card.offer('Download', download)

  const tag = PLAYERS[file.type.match(/^(image|video|audio)\/[\w.+-]+$/)?.[1]]
  // Through the service worker a player fetches only what it plays. Anything else is fetched whole.
  const canStream = tag !== 'img' && navigator.serviceWorker
  if (!tag) return

  const player = Object.assign(element(tag), { hidden: true, className: 'preview' })
  if (tag === 'img') player.alt = `Preview of ${file.name}`
  else Object.assign(player, { controls: true, preload: 'metadata', playsInline: true, ariaLabel: file.name })
  player.onload = player.onloadedmetadata = () => (player.hidden = false)
  card.view.prepend(player)
  const show = () =>
    fetchAnd(async ({ signal }) => {
      player.src = await peer.url(file.key, { type: file.type, signal })
    })
  if (canStream || file.size <= MAX_PREVIEW_BYTES) whenVisible(card.view, show, signal)
  else {
    const ask = Object.assign(element('button', 'Show'), {
      type: 'button',
      className: 'small',
      ariaLabel: `Show ${file.name}`,
    })
    ask.onclick = () => show().then(() => (ask.hidden = Boolean(player.src)))
    $('.link', card.view).before(ask)
  }
  peer.on('online', () => player.hidden && (card.hasFailed || player.src) && show())
}

/** Pieces in Blobs can go to disk, so a large file need not fit in memory, also on a page with no worker. */
async function save(stream, name) {
  const parts = []
  await stream.pipeTo(new WritableStream({ write: (bytes) => void parts.push(new Blob([bytes])) }))
  // A blob: URL has this page's origin, so it never gets a type that could run script.
  const href = URL.createObjectURL(new Blob(parts, { type: 'application/octet-stream' }))
  Object.assign(element('a'), { href, download: name }).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
}

function offerFolder(page, card, folder) {
  const contents = Object.assign(element('div'), { className: 'contents', hidden: true })
  const more = Object.assign(element('button', 'Show more files'), { type: 'button', className: 'small' })
  let rest
  async function list(signal) {
    const files = await page.peer.list(folder.key, { signal })
    for (const { key, path } of files) label(page, { key, name: path })
    return [...files]
  }
  // The cache has the files of a folder that was shared or opened here, and its panel names them.
  if (page.peer.cache.entries().some(({ key }) => hashIn(key) === hashIn(folder.key)))
    list(page.signal).catch(() => {})
  function showMore() {
    const cardOf = ({ path, ...file }) => sharedCard(page, { ...file, name: path })
    more.before(...rest.splice(0, FILES_AT_A_TIME).map(cardOf))
    more.hidden = rest.length === 0
  }
  async function toggle() {
    if (!rest) {
      await card.transfer('Listing', async ({ signal }) => {
        rest = await list(signal)
        showMore()
      })
    }
    if (rest) contents.hidden = !contents.hidden
    card.offer(contents.hidden ? 'Open' : 'Close', toggle)
    // The feed grows upwards, and would carry the folder's name out of view.
    $('.row', card.view).scrollIntoView({ block: 'nearest' })
  }
  more.onclick = showMore
  contents.append(more)
  card.view.append(contents)
  card.offer('Open', toggle)
}
