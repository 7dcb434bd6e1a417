import type { Cancel } from './clock.ts'

export interface Listenable<Events> {
  on<Name extends keyof Events>(name: Name, fn: (event: Events[Name]) => void): Cancel
}

/** Synchronous typed events. A listener that throws stops neither the others nor the emitter. */
export class Emitter<Events> implements Listenable<Events> {
  readonly #listeners = new Map<keyof Events, readonly { fn: (event: never) => void }[]>()
  readonly #onThrow: (error: unknown) => void

  constructor(onThrow: (error: unknown) => void = (error) => console.error(error)) {
    this.#onThrow = onThrow
  }

  on<Name extends keyof Events>(name: Name, fn: (event: Events[Name]) => void): Cancel {
    const listener = { fn }
    this.#listeners.set(name, [...(this.#listeners.get(name) ?? []), listener])
    return () => {
      listener.fn = () => {}
      this.#listeners.set(name, this.#listeners.get(name)?.filter((it) => it !== listener) ?? [])
    }
  }

  /** Returns whether anybody listened. */
  emit<Name extends keyof Events>(name: Name, event: Events[Name]): boolean {
    const listeners = this.#listeners.get(name) ?? []
    for (const { fn } of listeners) {
      try {
        fn(event as never)
      } catch (error) {
        this.#onThrow(error)
      }
    }
    return listeners.length > 0
  }
}
