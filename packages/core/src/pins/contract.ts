// Remote pins ask the gateways to keep a key for a user, and blocks make them refuse a key. index.ts is what
// an app calls, on a leaf or a gateway. gateway/ keeps the records, the quotas and the data.

import type { Call } from '../base/async/calls.ts'
import type { Key, StorageKey } from '../base/keys.ts'
import type { Blobs } from '../blobs/index.ts'
import type { Docs } from '../docs/index.ts'
import type { RoutedLayers } from '../routing/index.ts'
import type { Blocked, BlockOptions } from './api.ts'
import type { PinReply, PinRequest } from './pins.pb.ts'
import type { PinMethod } from './protocol.ts'

/** The layers that pins are built on. */
export interface PinsDeps extends RoutedLayers {
  blobs: Blobs
  docs: Docs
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

/** The gateway's half of this layer, from `gatewayPins()`. */
export interface GatewayPins {
  /** Answers the gateway's own calls, as it would a leaf's. */
  answer(method: PinMethod, request: Partial<PinRequest>, call: Call): Promise<PinReply>
  /** Ends a reservation of the gateway's own. */
  release(reservation: number): void
  /** Resolves when the block, or its end, is on disk here and at every neighbour that answers. */
  block(key: StorageKey, options?: BlockOptions, signal?: AbortSignal): Promise<Blocked>
  setBlocked(key: StorageKey, blocked: boolean): Promise<unknown>
  unblock(key: StorageKey): Promise<void>
  /** Resolves when this gateway has what its neighbours recorded while it was away. */
  caughtUp(): Promise<void>
  blockedKeys(): Key[]
  status(): PinsStatus
  start(): void
  stop(): Promise<void>
}

export type PinsRole = (deps: PinsDeps) => Promise<GatewayPins>
