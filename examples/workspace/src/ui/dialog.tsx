import { type ReactNode, useEffect, useId, useRef } from 'react'
import { Toast } from './toast.tsx'

export function Dialog({
  title,
  onClose,
  children,
}: {
  title: string
  onClose(): void
  children: ReactNode
}): ReactNode {
  const dialog = useRef<HTMLDialogElement>(null)
  const id = useId()
  useEffect(() => dialog.current?.showModal(), [])
  return (
    <dialog ref={dialog} aria-labelledby={id} onClose={onClose} closedby="any">
      <div className="stack">
        <form method="dialog" className="row">
          <h2 id={id} className="grow">
            {title}
          </h2>
          <button type="submit" className="quiet">
            Close
          </button>
        </form>
        {children}
      </div>
      {/* A modal dialog covers the page's own. */}
      <Toast />
    </dialog>
  )
}
