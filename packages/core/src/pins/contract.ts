// A pin is an owner's reason to keep a root: a blob, a folder, a doc or a log. members.ts finds the cache entries
// of a root, and keeper.ts keeps them, whoever the owner is. The owners are the app (local.ts), a gateway's `pin`
// option, and a gateway's users, who ask through remote.ts. gateway/ has their records and quotas, and blocks.

import type { Listenable } from '../base/emitter.ts'
import type { DocKey, Key, PeerId, StorageKey } from '../base/keys.ts'
import type { DocPins, PutPins } from '../base/pinning.ts'
import type { Blobs } from '../blobs/index.ts'
import type { GatewayLayers, Layers } from '../routing/deps.ts'
import type { Wire } from '../wire/contract.ts'
import type { Blocked, BlockOptions, WriteEvent } from './api.ts'

/** The layers that pins are built on. */
export interface PinsDeps extends Layers {
  blobs: Blobs
}

/** The docs and logs that a store of format 2 has cached, which are protected until they are released. */
export interface Unadopted {
  keys: Key[]
  release(): void
}

/** `author` is the gateway's own, who is the user of its own calls. */
export type GatewayPinsDeps = GatewayLayers & {
  blobs: Blobs
  author: string
  unadopted: Unadopted | undefined
  accounts: { erase(user: string): Promise<boolean> }
}

/** In bytes. */
export interface PinLimits {
  /** For a user whose token has none. */
  quota: number
  pinSpace: number
}

/** How a user's requests reach a gateway: a leaf asks those that it has joined, and a gateway itself. */
export interface PinRoute {
  /** Tries until a gateway gives a final answer. */
  ask<T>(request: (gatewayId: PeerId) => Promise<T>, options: { signal: AbortSignal }): Promise<T>
  request: Wire['request']
}

/** A gateway's own figures. In a network, each counts what it is a home of. */
export interface PinsStatus {
  pins: number
  users: number
  /** What the pinned keys take in the cache. */
  pinnedBytes: number
  pinSpace: number
  /** Pinned keys that this gateway should have, and is still fetching. */
  missingKeys: number
  blockedKeys: number
  /** Pins that have expired since the start. */
  expired: number
}

/** What a space has pinned, and who pays for it. Only the space's homes have these records. */
export interface SpacePins {
  /** The bytes that each root is charged, to all its payers together. */
  sizes(space: string): Promise<Map<StorageKey, number>>
  /** Ends the pins of the roots that `isErased` names, and deletes their bytes for good. */
  erase(space: string, isErased: (root: StorageKey) => boolean): Promise<void>
  /** Makes `heir` the payer of the pins of `pinners`. Resolves to the docs in which `writers` have a share. */
  passOn(
    space: string,
    users: { pinners: Set<string>; writers: Set<string> },
    heir: string,
  ): Promise<DocKey[]>
}

/** The gateway's half of this layer, from `gatewayPins()`. */
export interface GatewayPins {
  readonly route: PinRoute
  readonly putPins: PutPins
  readonly docPins: DocPins
  readonly spacePins: SpacePins
  readonly events: Listenable<{ write: WriteEvent }>
  /** Resolves when the block, or its end, is on disk here and at every neighbour that answers. */
  block(key: StorageKey, options?: BlockOptions, signal?: AbortSignal): Promise<Blocked>
  unblock(key: StorageKey): Promise<void>
  /** Resolves when this gateway has what its neighbours recorded while it was away. */
  caughtUp(): Promise<void>
  blockedKeys(): Key[]
  status(): PinsStatus
  stop(): Promise<void>
}
