/**
 * Values by path, which finds a path as a person types it: macOS often stores "é" decomposed (NFD), while
 * keyboards and links have it composed (NFC). A path that is there exactly wins, and an ambiguous one is not found.
 */
export class PathMap<T> {
  readonly #exact: Map<string, T>
  /** By composed form, the paths that are not in it. Undefined where several have the same. */
  readonly #decomposed = new Map<string, T | undefined>()

  constructor(entries: Iterable<readonly [string, T]>) {
    this.#exact = new Map(entries)
    for (const [path, value] of this.#exact) {
      const composed = path.normalize()
      if (composed === path) continue
      const isAmbiguous = this.#exact.has(composed) || this.#decomposed.has(composed)
      this.#decomposed.set(composed, isAmbiguous ? undefined : value)
    }
  }

  get(path: string): T | undefined {
    const composed = path.normalize()
    return (
      this.#exact.get(path) ?? (this.#decomposed.has(composed) ? this.#decomposed : this.#exact).get(composed)
    )
  }

  values(): Iterable<T> {
    return this.#exact.values()
  }
}
