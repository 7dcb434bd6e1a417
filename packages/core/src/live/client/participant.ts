import type { Cancel } from '../../base/clock.ts'
import type { Emitter } from '../../base/emitter.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { encodeKey, type PeerId } from '../../base/keys.ts'
import { formatSize } from '../../base/sizes.ts'
import type { PeerValue, SharedEvents } from '../api.ts'
import { decodeValue, encodeValue } from '../model/value-codec.ts'
import type { EphemeralMessage } from '../presence/ephemeral-message.ts'
import type { Rooms } from '../presence/index.ts'
import { MAX_VALUE_BYTES, MessageKind } from '../presence/protocol.ts'
import type { Room } from '../presence/room.ts'
import type { ActiveDoc } from '../runtime/active-doc.ts'

type Events = Pick<Emitter<SharedEvents>, 'emit'>

/** A message, and what the app is shown of it. One that cannot be opened or decoded is not shown. */
interface Read {
  message: EphemeralMessage
  shown: PeerValue | undefined
}

/** One handle's part in a room: it turns the app's values into messages, and messages into the app's values. */
export class Participant {
  others: readonly PeerValue[] = Object.freeze([])
  readonly #doc: ActiveDoc
  readonly #rooms: Rooms
  readonly #events: Events
  readonly #read = new Map<PeerId, Read>()
  #cancels: Cancel[] | undefined

  constructor(doc: ActiveDoc, rooms: Rooms, events: Events) {
    this.#doc = doc
    this.#rooms = rooms
    this.#events = events
  }

  join(): void {
    if (this.#cancels) return
    const room = this.#room
    const refresh = (): unknown => this.#refresh() && this.#events.emit('presence', this.others)
    this.#cancels = [
      room.events.on('presence', refresh),
      room.events.on('broadcast', (message) => {
        const shown = this.#show(message)
        if (shown) this.#events.emit('message', shown)
      }),
      room.join(this),
    ]
    const { membership } = this.#doc.replica.policy
    const unwatch = membership?.onChange(() => {
      for (const [peerId, { message, shown }] of this.#read)
        if (!shown || !membership.mayRead(message.author)) this.#read.delete(peerId)
      refresh()
    })
    if (unwatch) this.#cancels.push(unwatch)
    // Another handle may have joined first. The listener that this call is adding still hears who is here.
    if (this.#refresh()) queueMicrotask(() => this.#events.emit('presence', this.others))
  }

  leave(): void {
    for (const cancel of this.#cancels?.splice(0) ?? []) cancel()
    this.others = Object.freeze([])
  }

  set(value: unknown): void {
    const clears = value === undefined || value === null
    this.#room.setPresence(this, clears ? undefined : encode(MessageKind.presence, value))
  }

  broadcast(value: unknown): void {
    const bytes = encode(MessageKind.broadcast, value)
    this.#rooms.chargeBroadcast(bytes)
    this.#room.broadcast(bytes)
  }

  get #room(): Room {
    return this.#rooms.of(this.#doc)
  }

  /** Brings `others` up to date, and returns whether it changed. Entries that did not keep their identity. */
  #refresh(): boolean {
    const { members } = this.#room
    for (const peerId of this.#read.keys()) if (!members.has(peerId)) this.#read.delete(peerId)
    const others: PeerValue[] = []
    for (const [peerId, { message }] of members) {
      let read = this.#read.get(peerId)
      if (read?.message !== message) {
        read = { message, shown: this.#show(message, read) }
        this.#read.set(peerId, read)
      }
      if (read.shown) others.push(read.shown)
    }
    if (others.length === this.others.length && others.every((it, index) => it === this.others[index]))
      return false
    this.others = Object.freeze(others)
    return true
  }

  #show(message: EphemeralMessage, earlier?: Read): PeerValue | undefined {
    try {
      const { cipher, membership } = this.#doc.replica.policy
      const bytes = membership?.mayRead(message.author) !== false && message.open(cipher)
      if (!bytes) return undefined
      // Spelling an author's id costs as much as the rest of a small value.
      const known = earlier?.message.hasAuthorOf(message) ? earlier.shown?.author : undefined
      const author = known ?? encodeKey('author', message.author)
      return Object.freeze({ peerId: message.peerId, author, value: decodeValue(bytes) })
    } catch {
      return undefined
    }
  }
}

function encode(kind: MessageKind, value: unknown): Uint8Array {
  const bytes = encodeValue(value)
  if (bytes.length <= MAX_VALUE_BYTES[kind]) return bytes
  const what = kind === MessageKind.presence ? 'presence value' : 'broadcast'
  const limit = formatSize(MAX_VALUE_BYTES[kind])
  throw new SeedmeshError('TOO_LARGE', `A ${what} may have ${limit} at most: put() it, and send its key.`)
}
