import { callSafely } from '../callbacks.ts'
import type { Cancel, Clock } from '../clock.ts'

/** The listeners of each `crowdedController`. */
const crowds = new WeakMap<AbortSignal, Set<() => void>>()

/** Calls `fn` when `signal` aborts, or at once if it has. */
export function onAbort(signal: AbortSignal | undefined, fn: (reason: unknown) => void): Cancel {
  if (!signal) return () => {}
  const listener = (): void => fn(signal.reason)
  const crowd = crowds.get(signal)
  if (signal.aborted) listener()
  else if (crowd) crowd.add(listener)
  else signal.addEventListener('abort', listener, { once: true })
  return () => void (crowd ? crowd.delete(listener) : signal.removeEventListener('abort', listener))
}

/** Stops waiting for `promise` when `signal` aborts. The work behind it goes on. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise
  return new Promise((resolve, reject) => {
    const off = onAbort(signal, reject)
    promise.then(resolve, reject).finally(off)
  })
}

export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const cancel = clock.after(delayMs, () => {
      off()
      resolve()
    })
    const off = onAbort(signal, (reason) => {
      cancel()
      reject(reason)
    })
  })
}

/**
 * An AbortController whose signal may have any number of listeners. Node warns past ten, and
 * offers no portable way to lift that but this symbol.
 */
export function sharedController(): AbortController {
  const controller = new AbortController()
  const signal = controller.signal as AbortSignal & Record<symbol, number>
  maxListenersSymbol ??=
    Object.getOwnPropertySymbols(signal).find((it) => it.description === 'events.maxEventTargetListeners') ??
    false
  if (maxListenersSymbol) signal[maxListenersSymbol] = 0
  return controller
}

/** For a signal that thousands may wait on at once. An EventTarget walks all its listeners to add or remove one. */
export function crowdedController(): AbortController {
  const controller = sharedController()
  const listeners = new Set<() => void>()
  crowds.set(controller.signal, listeners)
  controller.signal.addEventListener('abort', () => {
    for (const listener of listeners) callSafely(listener, [])
    listeners.clear()
  })
  return controller
}

let maxListenersSymbol: symbol | false | undefined
