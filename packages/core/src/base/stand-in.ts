// An object that stands in for another, whose code a page has not loaded yet.
import { abortable } from './async/abort.ts'
import type { WaitOptions } from './async/calls.ts'
import type { Cancel } from './clock.ts'
import type { Context } from './context.ts'

/** Something that is built when it is first needed, from code that has to be loaded. */
export class Late<Value> {
  value: Value | undefined
  readonly #build: (built: (value: Value) => void) => Promise<void>
  readonly #listeners = new Set<(value: Value) => void>()
  #loading: Promise<Value> | undefined

  /** `build` calls `built` as soon as the value can take listeners, and may then go on to start it. */
  constructor(build: (built: (value: Value) => void) => Promise<void>) {
    this.#build = build
  }

  get isAskedFor(): boolean {
    return this.#loading !== undefined
  }

  /** After a failure, the next call tries again. */
  load(): Promise<Value> {
    this.#loading ??= this.#build((value) => {
      this.value = value
      for (const fn of this.#listeners) fn(value)
      this.#listeners.clear()
    }).then(
      () => this.value as Value,
      (error) => {
        if (!this.value) this.#loading = undefined
        throw error
      },
    )
    return this.#loading
  }

  /** Calls `fn` once the value is there, without asking for it. What `fn` returns undoes it. */
  whenBuilt(fn: (value: Value) => unknown): Cancel {
    let undo: unknown
    const listener = (value: Value): void => {
      undo = fn(value)
    }
    if (this.value) listener(this.value)
    else this.#listeners.add(listener)
    return () => {
      this.#listeners.delete(listener)
      if (typeof undo === 'function') undo()
    }
  }
}

/**
 * What each member does until the real object is there. One that is written out is used meanwhile. Otherwise:
 * - `'queued'`: the call is made when the object is there, as for a listener.
 * - `'waits'`: the call loads the object. A signal in its last argument ends the wait.
 * - `'call'`: likewise, for a call of the app's, whose `timeoutMs` counts too.
 */
export type Meanwhile<T> = { [Name in keyof T]-?: T[Name] | Way }

const WAYS = ['queued', 'waits', 'call'] as const
type Way = (typeof WAYS)[number]

type Members = Record<string, (...args: unknown[]) => unknown>

/** Stands in for what `pick` takes from the late value. */
export function standIn<Value, T>(
  { calls }: Context,
  late: Late<Value>,
  pick: (value: Value) => T,
  meanwhile: NoInfer<Meanwhile<T>>,
): T {
  const members = Object.entries(meanwhile).map(([name, given]): [string, PropertyDescriptor] => {
    const real = (value: Value): Members => pick(value) as Members
    if (typeof given !== 'function' && !WAYS.includes(given as Way)) {
      return [name, { enumerable: true, get: () => (late.value ? real(late.value)[name] : given) }]
    }
    const member = (...args: unknown[]): unknown => {
      const pass = (value: Value): unknown => real(value)[name]?.(...args)
      if (late.value) return pass(late.value)
      if (typeof given === 'function') return given(...args)
      if (given === 'queued') return late.whenBuilt(pass)
      const last = args.at(-1)
      const { signal, timeoutMs } = (
        last instanceof AbortSignal ? { signal: last } : (last ?? {})
      ) as WaitOptions
      const loaded =
        given === 'waits'
          ? abortable(late.load(), signal)
          : calls.run(name, { signal, timeoutMs }, () => late.load())
      return loaded.then(pass)
    }
    return [name, { enumerable: true, value: member }]
  })
  return Object.defineProperties({}, Object.fromEntries(members)) as T
}
