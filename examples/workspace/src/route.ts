// All of it is in the fragment, which a browser sends to no server: an invitation is a secret.
import { useSyncExternalStore } from 'react'

export const HOME = '#/'
export const boardLink = (key: string): string => `#/board/${key}`
export const inviteLink = (invite: string): string => new URL(`#/join/${invite}`, location.href).href

function subscribe(onChange: () => void): () => void {
  addEventListener('hashchange', onChange)
  return () => removeEventListener('hashchange', onChange)
}

export function useRoute(): { board?: string; invite?: string } {
  const [, page, id] = useSyncExternalStore(subscribe, () => location.hash).split('/')
  if (page === 'board') return { board: id }
  return page === 'join' ? { invite: id } : {}
}
