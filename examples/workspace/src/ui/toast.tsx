import { type ReactNode, useSyncExternalStore } from 'react'

let message = ''
const listeners = new Set<() => void>()

function show(text: string): void {
  message = text
  for (const listener of listeners) listener()
}

function subscribe(listener: () => void): () => void {
  listeners.add(listener)
  return () => listeners.delete(listener)
}

/** Shows a failure. A Seedmesh error's message says what to do. */
export function report(error: Error): void {
  if (error.name !== 'AbortError') show(error.message)
}

export const dismiss = (): void => show('')

export function Toast(): ReactNode {
  const text = useSyncExternalStore(subscribe, () => message)
  return (
    text && (
      <div role="alert" className="toast row">
        <p className="grow">{text}</p>
        <button type="button" onClick={dismiss}>
          Dismiss
        </button>
      </div>
    )
  )
}
