import type { Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import { invalidArgument } from '#core/base/errors.ts'
import { checkName, checkOptions, checkProtections } from '#core/base/option-names.ts'
import type { DocName, OpenDocOptions } from '#core/live/api.ts'
import { SPACE_HOST, type SpaceHost } from '#core/spaces/host.ts'
import { Rescue } from './rescue.ts'

/** A log's key, or the name of a compactable log. In a space the name is plain text. */
export type ProviderTarget = string | (DocName & Keeping)

/** What the provider uses of a Seedmesh peer. */
export interface ProviderPeer {
  readonly id: string
  readonly author: string
  exportAuthor(): string
  openLog(
    log: string | CompactableName,
    options: Omit<OpenDocOptions, 'wait'> & Keeping & { wait: 'none' },
  ): Promise<unknown>
  status(): { durable: boolean; online: boolean }
}

/** What the provider uses of a space. */
export interface ProviderSpace {
  readonly key: string
  readonly members: readonly unknown[]
  openLog(
    name: string,
    options: Omit<OpenDocOptions, 'wait'> & { compactable: true; wait: 'none' },
  ): Promise<unknown>
}

/** Where a provider's log is. */
interface Source {
  peer: Pick<ProviderPeer, 'id' | 'author' | 'status'>
  open(signal: AbortSignal): Promise<unknown>
  createRescue(): Rescue
}

/** Whether and for how long the gateways keep the log. By default the first edit pins it, for good. */
interface Keeping {
  /** `false` leaves a cached copy, which may be evicted. `'remote'` also pins a doc that is only read. */
  pin?: 'remote' | false
  /** The life of the pin. */
  expiresInMs?: number
}

/** The last argument of `new SeedmeshProvider`. */
export interface ProviderOptions extends Keeping {
  /** One to share with other providers. By default the provider makes its own, and destroys it. */
  awareness?: Awareness
  /**
   * `false` waits for `connect()`.
   * @default true
   */
  connect?: boolean
}

type CompactableName = DocName & { compactable: boolean }

const KEEPING = ['pin', 'expiresInMs']
const PROTECTIONS = ['password', 'writers']
/** These tune y-websocket's socket, and are ignored. Not so `params` and `protocols`, which carry credentials. */
const SOCKET_OPTIONS = ['WebSocketPolyfill', 'disableBc', 'maxBackoffTime', 'resyncInterval']

/** Checks the arguments of `new SeedmeshProvider`, and returns its options with the log to open. */
export function readArguments(
  peer: ProviderPeer | ProviderSpace,
  target: ProviderTarget,
  doc: Y.Doc,
  given: ProviderOptions | undefined,
): ProviderOptions & Source {
  if (typeof peer?.openLog !== 'function' || typeof doc?.transact !== 'function' || !target) {
    throw invalidArgument(
      "Call new SeedmeshProvider(await createPeer(), { name, writers: 'anyone' }, new Y.Doc()).",
    )
  }
  if (!(doc instanceof Y.Doc)) {
    throw invalidArgument(
      'This Y.Doc is from Yjs 14 (@y/y), or from a second copy of Yjs, and its content would be garbled. ' +
        'Make it with the one "yjs" package, version 13, that seedmesh/yjs imports too.',
    )
  }
  const misplaced = PROTECTIONS.find((name) => Object.hasOwn(given ?? {}, name))
  if (misplaced) {
    throw invalidArgument(
      `Move "${misplaced}" to the provider's second argument: { name, writers, password }.`,
    )
  }
  const options = checkOptions(
    given,
    ['awareness', 'connect', ...KEEPING, ...SOCKET_OPTIONS],
    'SeedmeshProvider',
  )
  const host: SpaceHost | undefined = Reflect.get(peer, SPACE_HOST)
  const source = host
    ? sourceInSpace(peer as ProviderSpace, host, target, options)
    : sourceAtPeer(peer as ProviderPeer, target, options)
  return { ...options, ...source }
}

function sourceInSpace(
  space: ProviderSpace,
  host: SpaceHost,
  name: ProviderTarget,
  options: Keeping,
): Source {
  if (typeof name !== 'string' || options.pin !== undefined || options.expiresInMs !== undefined) {
    throw invalidArgument(
      "A space says who writes, and keeps all that it has. Call new SeedmeshProvider(space, 'name', ydoc).",
    )
  }
  return {
    peer: host,
    open: (signal) => space.openLog(name, { compactable: true, signal, wait: 'none' }),
    createRescue: () => new Rescue(name, host.exportAuthor() + space.key),
  }
}

function sourceAtPeer(peer: ProviderPeer, target: ProviderTarget, options: Keeping): Source {
  const where = "SeedmeshProvider's second argument"
  const named =
    typeof target === 'string'
      ? {}
      : checkOptions(target, ['name', ...PROTECTIONS, ...KEEPING, 'compactable'], where)
  checkProtections(named, PROTECTIONS, where)
  const {
    pin = options.pin,
    expiresInMs = options.expiresInMs,
    ...name
  } = named as Exclude<ProviderTarget, string>
  if (pin !== undefined && pin !== false) checkName(pin, ['remote'], 'value of pin')
  const log = typeof target === 'string' ? target : { compactable: true, ...name }
  return {
    peer,
    open: (signal) => peer.openLog(log, { pin, expiresInMs, signal, wait: 'none' }),
    createRescue: () => new Rescue(log, peer.exportAuthor()),
  }
}
