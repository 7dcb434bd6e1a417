import { Awareness } from 'y-protocols/awareness'
import type * as Y from 'yjs'
import type { WaitOptions } from '#core/base/async/calls.ts'
import { callSafely } from '#core/base/callbacks.ts'
import type { SaveStatus } from '#core/live/api.ts'
import {
  type ProviderOptions,
  type ProviderPeer,
  type ProviderSpace,
  type ProviderTarget,
  readArguments,
} from './arguments.ts'
import { Connection, type Status } from './connection.ts'
import { separateClientId } from './doc-tree.ts'
import { canRescue } from './rescue.ts'

/** What the listeners of `provider.on` are given. */
export interface ProviderEvents {
  /** The doc has what this peer has stored, if anything. It comes once, and before `sync`. */
  load: undefined
  /** The new value of `synced`. */
  sync: boolean
  /** The same as `sync`. */
  synced: boolean
  status: { status: 'connecting' | 'connected' | 'disconnected' }
  /** The new value of `saveStatus`. */
  'save-status': SaveStatus
  /** An update that could not be applied or stored, or a log that cannot be opened. Without a listener it is logged. */
  error: Error
}

type Listener<Name extends keyof ProviderEvents> = (event: ProviderEvents[Name]) => void

/** Syncs a Y.Doc, its subdocuments and its awareness through a Seedmesh log. */
export class SeedmeshProvider {
  readonly doc: Y.Doc
  readonly awareness: Awareness
  /** Resolves at the `load` event, which needs no network. Rejects as `whenSynced` does. */
  readonly whenLoaded: Promise<void>
  /** Resolves when `synced` is first true. Rejects if the log cannot be opened at all, as for a wrong key. */
  readonly whenSynced: Promise<void>
  /** Whether the doc has all that the network has, and follows it. */
  synced = false
  /** The log's key, once it has opened. */
  key: string | undefined
  /** Whether there are changes that no gateway has acknowledged. */
  declare readonly hasLocalChanges: boolean
  /** What has become of the changes made here. A refused one is sent again, less what has been deleted since. */
  declare readonly saveStatus: SaveStatus
  /** Whether this author and its token may write. Undefined until the log has opened. */
  declare readonly canWrite: boolean | undefined
  readonly #connection: Connection
  readonly #listeners = new Map<string, Map<unknown, (event: never) => void>>()
  readonly #ownsAwareness: boolean
  readonly #loaded = milestone()
  readonly #synced = milestone()
  #status: Status = 'disconnected'
  #saveStatus: SaveStatus = 'saved'

  constructor(
    peerOrSpace: ProviderPeer | ProviderSpace,
    target: ProviderTarget,
    doc: Y.Doc,
    options?: ProviderOptions,
  ) {
    const { peer, open, createRescue, awareness, connect } = readArguments(peerOrSpace, target, doc, options)
    // The doc may be a subdocument itself, and an awareness keeps the client id that it is made with.
    separateClientId(doc)
    this.doc = doc
    this.awareness = awareness ?? new Awareness(doc)
    this.#ownsAwareness = !awareness
    this.whenLoaded = this.#loaded.promise
    this.whenSynced = this.#synced.promise
    const connection = new Connection({
      origin: this,
      peerId: peer.id,
      author: peer.author,
      doc,
      awareness: this.awareness,
      rescue: peer.status().durable && canRescue() ? createRescue() : undefined,
      openLog: (signal) => open(signal) as Promise<never>,
      isOnline: () => peer.status().online,
      onLoad: (key) => this.#onLoad(key),
      onStatus: (status) => this.#setStatus(status),
      onProgress: () => this.#onProgress(),
      onError: (error, fatal) => {
        if (fatal) for (const { reject } of [this.#loaded, this.#synced]) reject(error)
        if (!this.#emit('error', error as Error)) console.error(error)
      },
    })
    this.#connection = connection
    Object.defineProperties(this, {
      hasLocalChanges: { get: () => connection.saveStatus !== 'saved' },
      saveStatus: { get: () => connection.saveStatus },
      canWrite: { get: () => connection.canWrite },
    })
    doc.on('destroy', this.destroy)
    if (connect !== false) connection.connect()
  }

  // The methods are arrow functions, so that they work behind a proxy such as Vue's `ref()`.

  /** Returns `fn`, as Yjs's own emitters do. */
  on = <Name extends keyof ProviderEvents>(name: Name, fn: Listener<Name>): Listener<Name> => {
    this.#listen(name, fn, fn)
    return fn
  }

  once = <Name extends keyof ProviderEvents>(name: Name, fn: Listener<Name>): void => {
    this.#listen(name, fn, (event) => {
      this.off(name, fn)
      return fn(event)
    })
  }

  off = <Name extends keyof ProviderEvents>(name: Name, fn: Listener<Name>): void => {
    this.#listeners.get(name)?.delete(fn)
  }

  connect = (): void => this.#connection.connect()

  /** Stops following. Changes made until `connect()` are sent then, or after `destroy()`. */
  disconnect = (): void => this.#connection.disconnect()

  /** Resolves when the changes made so far are acknowledged by the gateways. */
  flush = (options?: WaitOptions): Promise<void> => this.#connection.flush(options)

  /** Stores the last changes, which the peer goes on to send, and lets go of the doc. */
  destroy = (): void => {
    this.doc.off('destroy', this.destroy)
    void this.#connection.destroy()
    if (this.#ownsAwareness) this.awareness.destroy()
    this.#listeners.clear()
  }

  #listen<Name extends keyof ProviderEvents>(name: Name, key: Listener<Name>, fn: Listener<Name>): void {
    this.#listeners.set(name, (this.#listeners.get(name) ?? new Map()).set(key, fn))
  }

  #onLoad(key: string): void {
    if (this.key) return
    this.key = key
    this.#connection.tree.announce(false)
    this.#loaded.resolve()
    this.#emit('load', undefined)
  }

  /** After the turn's work, so that a listener never runs inside a transaction. */
  #onProgress(): void {
    queueMicrotask(() => {
      const { saveStatus } = this.#connection
      if (saveStatus === this.#saveStatus) return
      this.#saveStatus = saveStatus
      this.#emit('save-status', saveStatus)
    })
  }

  #setStatus(status: Status): void {
    this.#onProgress()
    if (status === this.#status) return
    this.#status = status
    const synced = status === 'connected'
    const changed = synced !== this.synced
    this.synced = synced
    this.#emit('status', { status })
    if (!changed || synced !== this.synced) return
    this.#connection.tree.announce(synced)
    if (synced) this.#synced.resolve()
    this.#emit('synced', synced)
    this.#emit('sync', synced)
  }

  /** Returns whether anybody listened. */
  #emit<Name extends keyof ProviderEvents>(name: Name, event: ProviderEvents[Name]): boolean {
    const listeners = [...(this.#listeners.get(name)?.values() ?? [])] as Listener<Name>[]
    for (const fn of listeners) callSafely(fn, [event])
    return listeners.length > 0
  }
}

function milestone(): PromiseWithResolvers<void> {
  const resolvers = Promise.withResolvers<void>()
  // An app that listens for `error` need not also wait for the promise.
  resolvers.promise.catch(() => {})
  return resolvers
}
