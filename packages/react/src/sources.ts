import type { Doc, Log, Peer, SeedmeshError, Space } from 'seedmesh'
import type { Source } from './resource.ts'

// What each hook opens, and the snapshots that it shows of it.

export const NONE = Object.freeze([])
export const NO_PEER = Object.freeze({ peer: undefined, online: false, error: undefined })
export const NO_SPACE = Object.freeze({
  space: undefined,
  role: undefined,
  members: NONE,
  invites: NONE,
  error: undefined,
})
export const NO_URL = Object.freeze({ url: undefined, error: undefined })
export const LOADING = Object.freeze({ status: 'loading', canWrite: false, live: false, error: undefined })

/** `owned` says whether the peer is stopped with its provider. */
export function peerSource(open: () => Promise<Peer>, owned: boolean): Source<Peer, object> {
  return {
    open,
    failed: (error) => ({ ...NO_PEER, error }),
    follow(peer, show) {
      const read = (): void => show({ ...NO_PEER, peer, online: peer.status().online })
      const offs = [peer.on('online', read), peer.on('offline', read)]
      read()
      return () => {
        for (const off of offs) off()
        if (owned) void peer.stop()
      }
    },
  }
}

export function spaceSource(peer: Peer, key: string): Source<Space, object> {
  return {
    open: (signal) => peer.openSpace(key, { signal, wait: 'local' }),
    failed: (error) => ({ ...NO_SPACE, error }),
    follow(space, show) {
      space.subscribe(({ role, members, invites }) => show({ ...NO_SPACE, space, role, members, invites }))
      return () => space.close()
    },
  }
}

export function urlSource(open: (signal: AbortSignal) => Promise<string>): Source<string, object> {
  return {
    open,
    failed: (error) => ({ ...NO_URL, error }),
    follow(url, show) {
      show({ ...NO_URL, url })
      return () => {}
    },
  }
}

export function sharedSource(
  open: (signal: AbortSignal) => Promise<Doc | Log>,
  space: Space | undefined,
): Source<Doc | Log, object> {
  return {
    open,
    failed,
    follow(handle, show) {
      let error: SeedmeshError | undefined
      const read = (): void => {
        const { status, canWrite, live } = handle
        const content =
          'append' in handle ? { log: handle, entries: handle.entries } : { doc: handle, state: handle.state }
        show({ ...content, status, canWrite, live, error })
      }
      const recover = (isWell: boolean): void => {
        // A value that the schema hides is not mended by a connection or a save.
        if (isWell && error?.code !== 'INVALID_ARGUMENT' && handle.status !== 'refused') error = undefined
        read()
      }
      const { on, subscribe } = handle as Doc
      on('status', (status) => recover(status === 'saved'))
      on('live', recover)
      on('error', (event) => {
        error = event.error
        read()
      })
      subscribe(read)
      // A change of role changes `canWrite`.
      const off = space?.subscribe(read)
      return () => {
        off?.()
        return handle.close()
      }
    },
  }
}

export function failed(error: SeedmeshError): object {
  return Object.freeze({ ...LOADING, status: 'failed', error })
}
