type Snapshot = Readonly<Record<string | symbol, unknown>>

/**
 * A proxy of a frozen snapshot that notes what is read through it, at every depth of frozen plain objects. Anything
 * else, such as a list or a handle, is one value. When only unread parts change, the same proxy moves on to the next
 * snapshot: nothing renders, and yet an event handler that reads one of them later finds it current.
 */
export class Tracked {
  readonly proxy: object
  #snapshot: Snapshot
  readonly #reads = new Map<string | symbol, unknown>()
  #keysAreRead = false
  /** What was read of the snapshot before. Unchanged parts keep their proxies, which `memo` compares. */
  readonly #earlier: ReadonlyMap<string | symbol, unknown> | undefined

  /** `previous`, if all that was read through it is the same in `snapshot`, and otherwise a new one. */
  static of(snapshot: object, previous?: unknown): Tracked {
    const isTracked = previous instanceof Tracked
    if (!isTracked || previous.#differs(snapshot))
      return new Tracked(snapshot as Snapshot, isTracked ? previous.#reads : undefined)
    previous.#moveTo(snapshot as Snapshot)
    return previous
  }

  private constructor(snapshot: Snapshot, earlier: ReadonlyMap<string | symbol, unknown> | undefined) {
    this.#snapshot = snapshot
    this.#earlier = earlier
    const keysOf = (): Snapshot => {
      this.#keysAreRead = true
      return this.#snapshot
    }
    // The target is a blank, since a proxy of a frozen object may only give that object's own values.
    this.proxy = new Proxy(
      {},
      {
        get: (_, key) => this.#read(key),
        has: (_, key) => key in keysOf(),
        ownKeys: () => Reflect.ownKeys(keysOf()),
        getOwnPropertyDescriptor: (_, key) =>
          Object.hasOwn(keysOf(), key)
            ? { get: () => this.#read(key), enumerable: true, configurable: true }
            : undefined,
        set: () => false,
        defineProperty: () => false,
        deleteProperty: () => false,
      },
    )
  }

  #read(key: string | symbol): unknown {
    if (!this.#reads.has(key)) {
      const value = this.#snapshot[key]
      this.#reads.set(key, isSnapshot(value) ? Tracked.of(value, this.#earlier?.get(key)) : value)
    }
    const read = this.#reads.get(key)
    return read instanceof Tracked ? read.proxy : read
  }

  #differs(next: unknown): boolean {
    if (next === this.#snapshot) return false
    // An object that nobody has looked into is used as a whole, as in an effect's dependencies.
    if (!isSnapshot(next) || (this.#reads.size === 0 && !this.#keysAreRead)) return true
    if (this.#keysAreRead && !hasSameKeys(this.#snapshot, next)) return true
    for (const [key, read] of this.#reads)
      if (read instanceof Tracked ? read.#differs(next[key]) : !Object.is(read, next[key])) return true
    return false
  }

  #moveTo(next: Snapshot): void {
    if (next === this.#snapshot) return
    this.#snapshot = next
    for (const [key, read] of this.#reads) if (read instanceof Tracked) read.#moveTo(next[key] as Snapshot)
  }
}

function isSnapshot(value: unknown): value is Snapshot {
  return Boolean(value) && Object.getPrototypeOf(value) === Object.prototype && Object.isFrozen(value)
}

function hasSameKeys(a: Snapshot, b: Snapshot): boolean {
  const [keys, others] = [Object.keys(a), Object.keys(b)]
  return keys.length === others.length && keys.every((key, at) => key === others[at])
}
