// seedmesh/react: hooks on the public API, in a bundle of its own. Each hook names a source (sources.ts), which is
// open while a component uses it (resource.ts, use-resource.ts). tracked.ts decides when a component renders again.
// The package's declarations are made from this file alone, so its exports refer only to React and Seedmesh.
import {
  createContext,
  createElement,
  type ReactNode,
  useCallback,
  useContext,
  useEffect,
  useInsertionEffect,
  useMemo,
  useRef,
  useSyncExternalStore,
} from 'react'
import {
  createPeer,
  type Doc,
  type DocFields,
  type DocName,
  type DocSchemaOption,
  type DocValue,
  type Log,
  type LogName,
  type LogParameters,
  type LogSchemaOption,
  type OpenDocOptions,
  type OpenLogOptions,
  type Peer,
  type PeerOptions,
  type PeerValue,
  type PinOption,
  type SaveStatus,
  SeedmeshError,
  type Space,
  type UrlOptions,
} from 'seedmesh'
import { Resource } from './resource.ts'
import {
  failed,
  LOADING,
  NO_PEER,
  NO_SPACE,
  NO_URL,
  NONE,
  peerSource,
  sharedSource,
  spaceSource,
  urlSource,
} from './sources.ts'
import { identityOf, idOf, type Store, schemaIdOf, shared, useStore } from './use-resource.ts'

/** Either the options of a peer that lives as long as the provider, or a peer that is the app's to stop. */
export type PeerProviderProps = { children?: ReactNode } & (
  | { options: PeerOptions; peer?: undefined }
  | { peer: Peer | Promise<Peer> | undefined; options?: undefined }
)

/** A doc or log of a space, which is given by its key or as a `Space`. */
export interface InSpace {
  space: Space | string | null | undefined
  name: string
}

/** What `useDoc` and `useLog` both give. */
export interface SharedResult {
  /** The handle's `status`, once it has opened. */
  readonly status: 'loading' | 'failed' | SaveStatus
  readonly canWrite: boolean
  readonly live: boolean
  /** Why it did not open, or else its latest `error` event. */
  readonly error: SeedmeshError | undefined
}

/** What `useDoc` gives. `state` and `doc` are undefined until the doc has opened. */
export type DocResult<Fields = DocFields, Input = Fields> = SharedResult &
  (
    | { readonly doc: Doc<Fields, Input>; readonly state: Doc<Fields, Input>['state'] }
    | { readonly doc: undefined; readonly state: undefined }
  )

/** What `useLog` gives. `entries` and `log` are undefined until the log has opened. */
export type LogResult<Value = DocValue, Input = Value> = SharedResult &
  (
    | { readonly log: Log<Value, Input>; readonly entries: Log<Value, Input>['entries'] }
    | { readonly log: undefined; readonly entries: undefined }
  )

/** What `usePeer` gives. `peer` is undefined until it has started, and on a server. */
export interface PeerResult {
  readonly peer: Peer | undefined
  readonly online: boolean
  readonly error: SeedmeshError | undefined
}

/** What `useSpace` gives. `space` is undefined until it has opened. */
export interface SpaceResult extends Pick<Space, 'role' | 'members' | 'invites'> {
  readonly space: Space | undefined
  readonly error: SeedmeshError | undefined
}

/** What `useUrl` gives. */
export interface UrlResult {
  readonly url: string | undefined
  readonly error: SeedmeshError | undefined
}

const PeerContext = createContext<Store<object> | undefined>(undefined)

/** Gives the hooks under it their peer. It starts one only in a browser, and a new one when `options` say something else. */
export function PeerProvider({ peer, options, children }: PeerProviderProps): ReactNode {
  const latest = useRef(options)
  useInsertionEffect(() => {
    latest.current = options
  })
  // Here and below an id stands for arguments, which are often written inline and so new at each render.
  const id = idOf(options)
  const store = useMemo((): Store<object> => {
    if (!options)
      return peer
        ? new Resource(peerSource(async () => peer, false))
        : { snapshot: undefined, subscribe: () => () => {} }
    // A function that is written inline closes over the state of one render.
    const token = (): unknown => (latest.current as { token(): unknown }).token()
    const given = typeof options.token === 'function' ? { ...options, token: token as never } : options
    return new Resource(peerSource(() => createPeer(given), true))
  }, [peer, id])
  // It runs for as long as the provider does, also while no component uses it.
  useEffect(() => store.subscribe(() => {}), [store])
  return createElement(PeerContext.Provider, { value: store }, children)
}

/** The provider's peer, and whether it is online. */
export function usePeer(): PeerResult {
  const store = useContext(PeerContext)
  if (!store)
    throw new SeedmeshError('INVALID_ARGUMENT', "Seedmesh's hooks need a <PeerProvider> above them.")
  return useStore(store, NO_PEER) as PeerResult
}

/** Opens a space, and follows its members. Without a key it opens nothing. */
export function useSpace(key: string | null | undefined): SpaceResult {
  const { peer, error } = usePeer()
  const store = useMemo(
    () => (peer && key ? shared(peer, `space ${key}`, spaceSource(peer, key)) : undefined),
    [peer, key],
  )
  return useStore(
    store,
    useMemo(() => Object.freeze({ ...NO_SPACE, error }), [error]),
  ) as SpaceResult
}

/** Opens a doc as `openDoc` does, but shows a stored copy at once. Without a target it opens nothing. */
export function useDoc<Fields = DocFields, Input = Fields>(
  target: string | DocName | InSpace | null | undefined,
  options?: Omit<OpenDocOptions, 'signal'> & PinOption & DocSchemaOption<Fields, Input>,
): DocResult<Fields, Input> {
  return useShared('openDoc', target, options) as DocResult<Fields, Input>
}

/** As `useDoc`, for a log. */
export function useLog<Value = DocValue, Input = Value>(
  target: string | LogName | InSpace | null | undefined,
  options?: Omit<OpenLogOptions, 'signal'> & LogParameters & PinOption & LogSchemaOption<Value, Input>,
): LogResult<Value, Input> {
  return useShared('openLog', target, options) as LogResult<Value, Input>
}

/** The others who have a doc or a log open. With a `value`, it shows that to them while the component is mounted. */
export function usePresence(
  handle: (Pick<Doc, 'presence'> & { on(event: 'presence', fn: () => void): () => void }) | null | undefined,
  value?: DocValue,
): readonly PeerValue[] {
  const id = idOf(value)
  const isSet = value !== undefined
  useEffect(() => void (isSet && setPresence(handle, value)), [handle, id])
  useEffect(() => (isSet ? () => setPresence(handle, undefined) : undefined), [handle, isSet])
  const subscribe = useCallback((fn: () => void) => handle?.on('presence', fn) ?? (() => {}), [handle])
  return useSyncExternalStore(
    subscribe,
    () => handle?.presence.others ?? NONE,
    () => NONE,
  )
}

/** The `peer.url` of a file, for `<img>`, `<video>` or `<a>`. Without a key it reads nothing. */
export function useUrl(key: string | null | undefined, options?: Omit<UrlOptions, 'signal'>): UrlResult {
  const { peer, error } = usePeer()
  const id = `url ${idOf([key, options])}`
  const store = useMemo(
    () =>
      peer && key
        ? shared(
            peer,
            id,
            urlSource((signal) => peer.url(key, { ...options, signal })),
          )
        : undefined,
    [peer, id],
  )
  return useStore(
    store,
    useMemo(() => Object.freeze({ ...NO_URL, error }), [error]),
  ) as UrlResult
}

function useShared(
  call: 'openDoc' | 'openLog',
  target: string | DocName | InSpace | null | undefined,
  options: { schema?: unknown } = {},
): object {
  const { peer } = usePeer()
  const inSpace = typeof target === 'object' && target && 'space' in target ? target : undefined
  const byKey = useSpace(typeof inSpace?.space === 'string' ? inSpace.space : undefined)
  const space = typeof inSpace?.space === 'string' ? byKey.space : (inSpace?.space ?? undefined)
  const { schema, ...rest } = options
  const id = idOf([call, inSpace ? [space && identityOf(space), inSpace.name] : target, rest])
  // The schema is the one of the render that named the target: one that is written inline is new each time.
  const store = useMemo(() => {
    const opener = inSpace ? space : peer
    if (!peer || !opener || !target) return undefined
    const open = (signal: AbortSignal): Promise<Doc> =>
      (opener[call] as Peer['openDoc'])((inSpace?.name ?? target) as string, {
        wait: 'local',
        ...(options as object),
        signal,
      })
    return shared(peer, id + schemaIdOf(schema), sharedSource(open, space))
  }, [peer, id])
  const { error } = byKey
  return useStore(
    store,
    useMemo(() => (error ? failed(error) : LOADING), [error]),
  )
}

/** The handle may have been closed, or its member removed, since the render. */
function setPresence(handle: Pick<Doc, 'presence'> | null | undefined, value: DocValue | undefined): void {
  try {
    handle?.presence.set(value)
  } catch (error) {
    if (!['STOPPED', 'FORBIDDEN'].includes((error as SeedmeshError).code)) throw error
  }
}
