import { useCallback, useSyncExternalStore } from 'react'

/** A doc's state. Its identity changes only when its content does, which is what React asks for. */
export function useDoc(doc) {
  const subscribe = useCallback((onChange) => doc.on('change', onChange), [doc])
  return useSyncExternalStore(subscribe, () => doc.state)
}
