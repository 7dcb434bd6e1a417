// A room is one encrypted log, to which anyone with its key may append. An entry is `{ name, text }` or
// `{ name, file }`, where `name` is what its author calls themselves, and `file` is `{ key, name, type, size }`.
// A folder also has `count`. A presence value is `{ name, typing }`.

const PAGE = 30
/** How long the gateway is asked to keep a room and its files after a visit. */
export const KEEP_DAYS = 30
const expiresInMs = KEEP_DAYS * 86_400_000
/** A gateway that takes nothing of an upload for this long is taken to be away. */
const STALL_MS = 5000

export const isOutage = ({ code }) => code === 'OFFLINE' || code === 'TIMEOUT'

export class Room {
  /** Without a key, it makes a new room. */
  static async open(peer, key) {
    const log = await (key
      ? peer.openLog(key, { last: PAGE, expiresInMs })
      : peer.createLog({ writers: 'anyone', encrypt: true, expiresInMs }))
    return new Room(peer, log)
  }

  /** `shared` is the log. Its key is the fragment that opens the room. */
  constructor(peer, shared) {
    this.peer = peer
    this.shared = shared
    this.link = shared.key
    this.title = Seedmesh.storageKey(shared.key).slice(3, 9)
  }

  /** The `{ id, author, time, value, pending }` of each loaded entry, oldest first. */
  entries() {
    return this.shared.entries
  }

  /** Resolves to whether there may be more. */
  async loadOlder() {
    return (await this.shared.loadOlder(PAGE)) === PAGE
  }

  post(value) {
    return this.shared.append(value)
  }

  /** Anyone can write anything to a room, so each entry is checked. */
  posts() {
    return this.entries().flatMap(({ value, ...post }) => {
      if (isFile(value?.file)) return { ...post, name: value.name, file: value.file }
      return typeof value?.text === 'string' ? { ...post, name: value.name, text: value.text } : []
    })
  }

  /** Stores a `File`, or a folder `{ name, size, files }`, and gives what a post says of it. */
  async store(upload, { signal, onProgress }) {
    const { name, size, type = '', files } = upload
    const put = async (more) => {
      const options = { signal, onProgress, encrypt: true, expiresInMs, ...more }
      const key = await (files ? this.peer.putFiles(files, options) : this.peer.put(upload, options))
      return { key, name, type, size, count: files?.length }
    }
    try {
      // Sent at once, a file need not fit in the cache.
      if (this.peer.status().online) return await put({ timeoutMs: STALL_MS })
    } catch (error) {
      if (!isOutage(error)) throw error
    }
    // It waits in the cache, and is sent when a gateway is back.
    return put({ wait: 'local' })
  }

  /** Renews the pins of the room and of every file in it, loaded or not. Resolves to whether all are kept. */
  async renew() {
    if (!(await this.#keep(this.shared.key))) return false
    const whole = await this.peer.openLog(this.shared.key, { subscribe: false })
    const keys = new Set(
      whole.entries.filter(({ value }) => isFile(value?.file)).map(({ value }) => value.file.key),
    )
    await whole.close()
    let allAreKept = true
    for (const key of keys) if (!(await this.#keep(key))) allAreKept = false
    return allAreKept
  }

  /** Asks the gateway to keep a key. Resolves to whether it will: it may take no pins, or no more of ours. */
  async #keep(key) {
    try {
      await this.peer.pin(key, { remote: true, expiresInMs })
      return true
    } catch (error) {
      if (['QUOTA_EXCEEDED', 'FORBIDDEN', 'UNSUPPORTED'].includes(error.code)) return false
      // There is nothing to keep: the file is gone, or a post holds text that is no key.
      if (['NOT_FOUND', 'BLOCKED', 'INVALID_KEY'].includes(error.code)) return true
      throw error
    }
  }
}

function isFile(file) {
  return (
    ['key', 'name', 'type'].every((name) => typeof file?.[name] === 'string') &&
    [file.size, file.count ?? 0].every((number) => Number.isSafeInteger(number) && number >= 0)
  )
}
