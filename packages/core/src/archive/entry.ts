import { Multimap } from '../base/multimap.ts'

interface Part {
  readonly part: string
  readonly length: number
}

/** One key's parts. A part has several copies if gateways wrote it at once, and the first is the one that is read. */
export class Entry<Copy extends Part> {
  bytes = 0
  /** Most entries are one small blob, which so takes no map. */
  #copies: Copy | Multimap<string, Copy> | undefined

  get size(): number {
    return this.#copies instanceof Multimap ? this.#copies.size : Number(this.#copies !== undefined)
  }

  names(): string[] {
    const copies = this.#copies
    return copies instanceof Multimap ? [...copies.keys()] : copies ? [copies.part] : []
  }

  copiesOf(part: string): Copy[] {
    const copies = this.#copies
    return copies instanceof Multimap ? copies.list(part) : copies?.part === part ? [copies] : []
  }

  copies(): Copy[] {
    return this.names().flatMap((part) => this.copiesOf(part))
  }

  add(copy: Copy): void {
    const only = this.#copies
    if (only && !(only instanceof Multimap)) {
      this.#copies = new Multimap()
      this.#copies.add(only.part, only)
    }
    if (!(this.#copies instanceof Multimap)) this.#copies = copy
    else if (!this.#copies.add(copy.part, copy)) return
    this.bytes += copy.length
  }

  /** Returns whether it was here. */
  delete(copy: Copy): boolean {
    const before = this.copiesOf(copy.part)
    if (!before.includes(copy)) return false
    if (this.#copies instanceof Multimap) this.#copies.delete(copy.part, copy)
    else this.#copies = undefined
    if (before[0] === copy) this.bytes += (before[1]?.length ?? 0) - copy.length
    return true
  }
}
