// A room is one live doc that anyone may write to. Its fields are:
//   post/<id>      { text }, or { file: { key, name, type, size } } where key names a blob
//   peer/<author>  the id of the peer with which that author last came in
import { nickname, randomId } from './words.js'

const MAX_POSTS = 200
const MAX_CONNECTIONS = 8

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
    const room = new Room(peer, id, doc)
    doc.on('change', (changed) => room.#greet(changed))
    await doc.update({ [`peer/${peer.author}`]: peer.id })
    return room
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

  /** Seedmesh connects peers when a transfer calls for it. Dialling newcomers just gives it a head start. */
  #greet(changed) {
    const { id, network } = this.peer
    for (const field of changed.filter((name) => name.startsWith('peer/')).slice(0, MAX_CONNECTIONS)) {
      const peerId = this.doc.get(field)
      // `dial` also takes addresses, and a stranger must not choose where this browser connects.
      if (typeof peerId !== 'string' || !/^12D3KooW\w{44}$/.test(peerId) || peerId === id) continue
      // They may have left already.
      if (network.connections().length < MAX_CONNECTIONS) network.dial(peerId).catch(() => {})
    }
  }
}

function isFile(file) {
  return (
    ['key', 'name', 'type'].every((name) => typeof file?.[name] === 'string') &&
    Number.isSafeInteger(file.size) &&
    file.size >= 0
  )
}
