// Routing decides where a request for a key goes, and knows who has the key. A key's homes are the three
// gateways nearest to it, which store it. Its holders are the leaves that have it cached. leaf/ sends
// everything to the joined gateways; gateway/ works with the other gateways, the cluster.

import type { Listenable } from '../base/emitter.ts'
import type { Key, PeerId } from '../base/keys.ts'
import type { Cause } from '../cache/contract.ts'
import type { Caller, Method, RequestOptions } from '../wire/contract.ts'
import type { Placement, ReplicatedKind, Replicator, WriteOptions } from './gateway/replication/contract.ts'

/** A request that has been forwarded this often is answered from where it is. */
export const MAX_HOPS = 16

/** How many gateways, the nearest to a key, keep a copy of it. */
export const REPLICATION_FACTOR = 3

/** How many homes must have a write on disk before it is acknowledged. */
export const WRITE_QUORUM = 2

/**
 * A leaf that has announced some or all of a key. Between gateways it may also be a gateway that keeps a
 * handoff copy because the homes were full: then both ids are that gateway's.
 */
export interface Holder {
  peerId: PeerId
  /** The gateway that the leaf announced the key to, and is connected to. */
  gatewayId: PeerId
}

export interface CopyOptions {
  cause: Exclude<Cause, { kind: 'update' }>
  signal: AbortSignal
  /** Straight into the archive, so it need not fit in the cache. */
  keep?: boolean
  onProgress(): void
}

export interface ReplicateOptions extends WriteOptions {
  cause: CopyOptions['cause']
  /** For a gateway that the caller keeps current by itself: resolves when the key is on that one's disk. */
  storeAt?(peerId: PeerId): Promise<void> | undefined
}

/** What replication needs of one kind of data. */
export interface Replicable {
  /** Whether the copy here is whole, so that it can be offered to other gateways. */
  isWhole(key: Key): Promise<boolean>
  /**
   * Brings the copy here up to what a connected gateway has, and resolves when that is on disk.
   * It is cheap when nothing is missing, and rejects with `TOO_LARGE` when there is no room.
   */
  copyFrom(key: Key, peerId: PeerId, options: CopyOptions): Promise<void>
  /** As `copyFrom`, from wherever in the network the key is. Rejects with `NOT_FOUND`. */
  fetch(key: Key, options: CopyOptions): Promise<void>
  /** The size that `stat` gives, from here or from the network. Rejects with `NOT_FOUND`. */
  sizeOf(key: Key, signal: AbortSignal): Promise<number>
}

/** Another gateway in the routing table. */
export interface Member {
  peerId: PeerId
  addresses: readonly string[]
  health: 'alive' | 'suspect' | 'dead'
}

export interface RoutingEvents {
  /** Next hops may have changed: a gateway came or went. */
  change: Record<string, never>
}

/** A gateway's figures, for its metrics. */
export interface RoutingStatus {
  /** Other gateways in the routing table. */
  gateways: number
  /** Entries in the list of holders: one for each key of each leaf. */
  listedKeys: number
  /** Keys that are still to be offered to their homes. */
  repairBacklog: number
  /** Copied from here to other gateways by repair, since the start. */
  repairedBytes: number
}

/** What the routing of a leaf and of a gateway have in common. */
export interface Routing<Events extends RoutingEvents = RoutingEvents> extends Listenable<Events> {
  /** Some of the leaves, on any gateway, that hold a key. `pool.connect` can then find them. */
  holders(key: Key, signal: AbortSignal): Promise<Holder[]>
  stop(): void
}

/** A leaf has no routing table: its requests go to the gateways that it has joined. */
export interface LeafRouting extends Routing {
  /** Resolves when each joined gateway has been told all that the cache holds now, or has failed. */
  announced(signal: AbortSignal): Promise<void>
}

export type ClusterHandler<Request, Reply> = (
  request: Request,
  caller: Pick<Caller, 'peerId' | 'signal'>,
) => Promise<Partial<Reply>>

export interface ClusterEvents extends RoutingEvents {
  /**
   * It is time for repair: the neighbours have changed or one has restarted, or some hours have passed. A gateway
   * starts alone, as the home of everything, so the first change affects all that it has.
   */
  rebalance: {
    /** Whether a home may lack a key, and this gateway is or was one of its homes. */
    isAffected(routingKey: string): boolean
  }
}

/** A gateway's routing, among those that share its network key. With no key it is a cluster of one. */
export interface Cluster extends Routing<ClusterEvents> {
  /** Resolves when the first attempt to join has ended. Until then `knownHomes` names this gateway alone. */
  readonly joined: Promise<void>
  /** It has no network key, so no other gateway can ever join it. */
  readonly isAlone: boolean
  members(): Member[]
  /** The usable gateways that are homes of some key together with this one. In a small cluster, all the others. */
  neighbours(): PeerId[]
  /** The neighbours and a few of each Kademlia bucket: news that each passes on to these reaches everyone. */
  gossipPeers(): PeerId[]
  /** False for a gateway that has failed a request, until it answers a probe. */
  isUsable(peerId: PeerId): boolean
  /** Makes routes avoid a gateway until it has answered a probe. `ask` does so by itself. */
  suspect(peerId: PeerId): void
  /** Some usable gateways, at random, with multiaddrs that a leaf can dial. */
  sample(count: number): { peerId: PeerId; addresses: string[] }[]
  /** Whether a peer has proved that it holds the network key. */
  isMember(peerId: PeerId): boolean
  /** As `isMember`, but asks for the proof, since a gateway's first request can overtake it. */
  verify(peerId: PeerId, signal: AbortSignal): Promise<boolean>
  /** A few gateways that are strictly nearer a key, the nearest first. None if this is the nearest that it knows. */
  nextHops(key: Key): PeerId[]
  /** The homes of a key, or of any other name, by the routing table alone. The nearest is first. */
  knownHomes(routingKey: string): PeerId[]
  /** Whether this gateway is among the `knownHomes`. */
  isHome(routingKey: string): boolean
  /** As `knownHomes`, after a full lookup unless the table is known to hold every gateway. */
  homes(routingKey: string, signal: AbortSignal): Promise<PeerId[]>
  /**
   * Sends a request to a gateway, which is dialled if need be. Rejects with a `Refusal` if that answers with an
   * error. If it does not answer, it becomes suspect, so that routes avoid it, and the error is `OFFLINE`.
   */
  ask<Request, Reply>(
    peerId: PeerId,
    method: Method<Request, Reply>,
    request: Partial<Request>,
    options?: RequestOptions,
  ): Promise<Reply>
  /** Asks the nearest home that answers, so that all gateways put one question to the same one. */
  askHome<Request, Reply>(
    routingKey: string,
    method: Method<Request, Reply>,
    request: Partial<Request>,
    options?: RequestOptions,
  ): Promise<Reply>
  /** Serves a method with heartbeats, and lets this gateway `ask` it of itself as of any other. */
  serve<Request, Reply>(method: Method<Request, Reply>, handler: ClusterHandler<Request, Reply>): void
  /**
   * A sloppy quorum write: sends each item to its homes, and to the next nearest in place of one that fails.
   * Resolves when `WRITE_QUORUM` have each, or fewer if all the other gateways are dead.
   */
  place<Item>(items: readonly Item[], placement: Placement<Item>, options: WriteOptions): Promise<void>
  /** Places a blob or a doc that is here on its homes, as `place` does. The last copy follows in the background. */
  replicate(key: Key, options: ReplicateOptions): Promise<void>
  replicable(key: Key): Replicable
  /** Whether this gateway is to archive the key if it is pinned: each home is, or with a shared bucket the nearest. */
  isKeeper(key: Key): boolean
  /** Whether a key is archived in a bucket that all gateways share. It then needs no copies at its homes. */
  isInSharedBucket(key: Key): boolean
  /** Reads what other gateways have put in a shared bucket. If that is away, this gateway goes by what it knows. */
  refreshArchive(): Promise<void>
  /** A repair loop for one kind of data. Those of all kinds share one rate limit. */
  replicator<Item>(kind: ReplicatedKind<Item>): Replicator<Item>
  /** Lists this gateway as a holder of a cached key that it keeps in place of a home which is full. */
  listHandoff(key: Key): Promise<void>
  /** The other gateways that a leaf has joined, or that list a holder of a key. */
  gatewaysOf(keyOrLeafId: string, signal: AbortSignal): Promise<PeerId[]>
  /** Some of this gateway's own leaves that hold a key. If there are more, they take turns. */
  localHolders(key: Key, count?: number): PeerId[]
  status(): RoutingStatus
  start(): void
}

/** The keys that have been deleted for good. */
export interface Erasures {
  has(key: Key): boolean
  /**
   * End the keys' pins first. Resolves when their bytes have left the bucket, this gateway, and every other that
   * answers. A `proof` is kept with the record: a space's is its owner's signed `delete`.
   */
  erase(keys: readonly Key[], proof?: Uint8Array): Promise<void>
  proofOf(key: Key): Uint8Array
  /** Lets a blob be stored again, since a user is putting it anew. */
  lift(key: Key): Promise<void>
}
