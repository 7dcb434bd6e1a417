import { KIB } from '../../base/bytes.ts'
import { method } from '../../wire/contract.ts'
import { Finished } from '../sync/docs.pb.ts'
import { PresenceBatch } from './presence.pb.ts'

export const MessageKind = { presence: 0, broadcast: 1 } as const
export type MessageKind = (typeof MessageKind)[keyof typeof MessageKind]

/** The largest value of each kind, as encoded and before it is sealed. */
export const MAX_VALUE_BYTES = [16 * KIB, 64 * KIB] as const
/** The peers with a presence value in one doc. */
export const MAX_MEMBERS = 1000
/** The least time between two requests of one session, which caps a presence value at 25 changes a second. */
export const INTERVAL_MS = 40
/** A request takes messages of each kind until it has this much of them. */
export const BATCH_BYTES = 32 * KIB

export const BROADCASTS_PER_SECOND = 100
export const BROADCAST_BURST = 500

/** A gateway's work is in its requests, not in their size, so in a large room it sends fewer and fuller ones. */
export function fanOutIntervalMs(members: number): number {
  return Math.min(100, Math.max(INTERVAL_MS, 1.4 * members))
}

/** A broadcast counts against the rate once for each 4 KiB that its value has begun. */
export function broadcastCost(value: Uint8Array): number {
  return Math.ceil(value.length / (4 * KIB)) || 1
}

export const PRESENCE = method(34, 'presence', 'read', [PresenceBatch, 256 * KIB], [Finished, KIB])
