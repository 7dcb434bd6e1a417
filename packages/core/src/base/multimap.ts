/** Sets of objects by key. Most keys have one value, which then takes no set: a set costs some 200 bytes. */
export class Multimap<K, V extends object> {
  readonly #values = new Map<K, V | Set<V>>()

  get size(): number {
    return this.#values.size
  }

  has(key: K): boolean {
    return this.#values.has(key)
  }

  keys(): Iterable<K> {
    return this.#values.keys()
  }

  /** In the order in which they were added. Undefined if there are none. */
  get(key: K): Iterable<V> | undefined {
    const held = this.#values.get(key)
    return held instanceof Set ? held : held && [held]
  }

  /** A copy, which later changes leave alone. */
  list(key: K): V[] {
    return [...(this.get(key) ?? [])]
  }

  /** Returns whether it is the key's first. */
  add(key: K, value: V): boolean {
    const held = this.#values.get(key)
    if (held instanceof Set) held.add(value)
    else this.#values.set(key, held ? new Set([held, value]) : value)
    return !held
  }

  /** Returns whether it was the key's last. */
  delete(key: K, value: V): boolean {
    const held = this.#values.get(key)
    const isLast = held instanceof Set ? held.delete(value) && held.size === 0 : held === value
    return isLast && this.#values.delete(key)
  }
}
