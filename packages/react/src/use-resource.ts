import { useMemo, useSyncExternalStore } from 'react'
import type { Peer } from 'seedmesh'
import { Resource, type Source } from './resource.ts'
import { Tracked } from './tracked.ts'

/** What a component follows. Reading its snapshot opens nothing, so a render that React abandons leaks nothing. */
export interface Store<Snapshot> {
  readonly snapshot: Snapshot | undefined
  subscribe(listener: () => void): () => void
}

const opened = new WeakMap<Peer, Map<string, Store<unknown>>>()
const identities = new WeakMap<object, number>()
let lastIdentity = 0

/** The one resource that a peer has under an id. The first subscriber opens it. */
export function shared<Handle, Snapshot extends object>(
  peer: Peer,
  id: string,
  source: Source<Handle, Snapshot>,
): Store<Snapshot> {
  const resources = (opened.get(peer) ?? new Map()) as Map<string, Store<Snapshot>>
  opened.set(peer, resources)
  return {
    get snapshot() {
      return resources.get(id)?.snapshot
    },
    subscribe(listener) {
      const forget = (): unknown => resources.get(id) === resource && resources.delete(id)
      const resource: Store<Snapshot> = resources.get(id) ?? new Resource(source, peer, forget)
      resources.set(id, resource)
      return resource.subscribe(listener)
    },
  }
}

/** A store's snapshot, or else `loading`, which is all that a server renders. It renders again only for what is read. */
export function useStore<Snapshot extends object>(
  store: Store<Snapshot> | undefined,
  loading: Snapshot,
): Snapshot {
  const { subscribe, read } = useMemo(() => {
    let tracked: Tracked | undefined
    return {
      subscribe: (listener: () => void) => store?.subscribe(listener) ?? (() => {}),
      read() {
        tracked = Tracked.of(store?.snapshot ?? loading, tracked)
        return tracked.proxy as Snapshot
      },
    }
  }, [store, loading])
  return useSyncExternalStore(subscribe, read, () => loading)
}

/** The same text for equal arguments, however they are written. A missing value differs from a missing name. */
export function idOf(value: unknown): string {
  if (typeof value === 'function') return 'function'
  if (typeof value !== 'object' || value === null || 'toJSON' in value) return String(JSON.stringify(value))
  const entries = Object.entries(value).map(([name, item]) => `${JSON.stringify(name)}:${idOf(item)}`)
  return `{${entries.sort()}}`
}

/** Tells schemas apart by their validators, so that `{ title }` may be written out in each component. */
export function schemaIdOf(schema: unknown): string {
  if (Object(schema) !== schema) return idOf(schema)
  if ('~standard' in (schema as object)) return String(identityOf(schema as object))
  return idOf(Object.entries(schema as object).map(([name, it]) => [name, identityOf(Object(it))]))
}

export function identityOf(object: object): number {
  if (!identities.has(object)) identities.set(object, ++lastIdentity)
  return identities.get(object) as number
}
