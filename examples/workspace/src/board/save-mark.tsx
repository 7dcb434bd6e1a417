import type { ReactNode } from 'react'
import { usePeer } from 'seedmesh/react'

/** The worst comes first. */
const WORDS = {
  refused: 'Not saved',
  offline: 'Offline, saved on this device',
  saving: 'Saving…',
}

/** One mark for all that a board writes. "Saved" means that the gateway keeps every part of it. */
export function SaveMark({ statuses }: { statuses: string[] }): ReactNode {
  const { online } = usePeer()
  const settled = online ? ['saved', 'Saved'] : ['offline', 'Offline']
  const [status, words] = Object.entries(WORDS).find(([it]) => statuses.includes(it)) ?? settled
  return (
    <output className={`save-mark ${status}`} aria-label="Save status">
      {words}
    </output>
  )
}
