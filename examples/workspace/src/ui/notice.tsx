import type { ReactNode } from 'react'
import { HOME } from '../route.ts'

/** A page that has one thing to say. */
export function Notice({
  title,
  error,
  children,
}: {
  title: string
  error?: Error
  children?: ReactNode
}): ReactNode {
  return (
    <main className="narrow panel">
      <h1>{title}</h1>
      {error && (
        <p role="alert" className="bad">
          {error.message}
        </p>
      )}
      {children}
      <a href={HOME}>Your boards</a>
    </main>
  )
}
