// A room is one live doc that anyone may write to. Its fields are:
//   post/<id>      { text }, or { file: { key, name, type, size } } where key names a blob
//   peer/<author>  the id of the peer with which that author last came in, to name it in the network panel
import { nickname, randomId } from './words.js'

const MAX_POSTS = 200

export class Room {
  /** `labels` is filled with readable names for the keys and peer ids that the room mentions. */
  static async open(peer, id, labels) {
    const doc = await peer.openDoc({ name: `demo/${id}`, writers: 'anyone' })
    labels.set(doc.key, 'This room')
    doc.subscribe((state, changed) => {
      for (const field of changed) {
        if (field.startsWith('peer/') && doc.meta(field))
          labels.set(state[field], nickname(doc.meta(field).author))
        else if (isFile(state[field]?.file)) labels.set(state[field].file.key, state[field].file.name)
      }
    })
    await doc.update({ [`peer/${peer.author}`]: peer.id })
    return new Room(peer, id, doc)
  }

  constructor(peer, id, doc) {
    this.peer = peer
    this.id = id
    this.doc = doc
  }

  /** The latest posts, oldest first. Anyone can write anything to the doc, so each is checked. */
  posts() {
    return Object.entries(this.doc.state)
      .filter(
        ([field, post]) =>
          field.startsWith('post/') && (isFile(post?.file) || typeof post?.text === 'string'),
      )
      .map(([field, { text, file }]) => ({
        id: field.slice(5),
        ...this.doc.meta(field),
        ...(isFile(file) ? { file } : { text }),
      }))
      .sort((a, b) => a.time - b.time || a.id.localeCompare(b.id))
      .slice(-MAX_POSTS)
  }

  post(content) {
    return this.doc.update({ [`post/${randomId()}`]: content })
  }

  async share(file, { signal, onProgress }) {
    // Offline, the file waits in the cache, and is sent when a gateway is back.
    const wait = this.peer.status().online ? undefined : 'local'
    const key = await this.peer.put(file, { signal, onProgress, wait })
    await this.post({ file: { key, name: file.name, type: file.type, size: file.size } })
  }
}

function isFile(file) {
  return (
    ['key', 'name', 'type'].every((name) => typeof file?.[name] === 'string') &&
    Number.isSafeInteger(file.size) &&
    file.size >= 0
  )
}
