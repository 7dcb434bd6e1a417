import { createDescriptor } from '#core/live/model/descriptor.ts'
import { FixedWriters } from '#core/live/model/fixed-writers.ts'
import { HybridClock } from '#core/live/model/hybrid-clock.ts'
import { LwwMap } from '#core/live/model/lww-map.ts'
import { isDeleted, readUpdates, signUpdate, valueBytes } from '#core/live/model/update.ts'
import { decodeValue, encodePatch } from '#core/live/model/value-codec.ts'
import { nodeCrypto } from '../../../node/src/crypto.ts'

export const crypto = nodeCrypto
export const hash = crypto.sha256Sync
export const DESCRIPTOR = createDescriptor(crypto, 'sample', 'anyone')
export const SIGNERS = await Promise.all([1, 2, 3].map((n) => crypto.signer(new Uint8Array(32).fill(n))))

/** The bytes of a signed write. */
export async function signed(patch, stamp, signer = SIGNERS[0], descriptor = DESCRIPTOR) {
  return (await signUpdate(hash, signer, descriptor.key, stamp, encodePatch(patch))).bytes
}

/** Whether the policy of a doc accepts each of these updates, as from a leaf's own gateway or from anyone. */
export async function accepts(
  updates,
  descriptor = DESCRIPTOR,
  { fromOwnGateway = false, using = crypto } = {},
) {
  const deps = { context: { crypto: using }, time: new HybridClock({ now: () => 0 }) }
  const verdicts = await Promise.all(updates.map(new FixedWriters(deps, descriptor).judge(fromOwnGateway)))
  return verdicts.map((it) => it === 'accept')
}

export const parse = (pages) => pages.flatMap((page) => readUpdates(hash, page))

/** A replica that has merged these pages, one at a time. */
export function replicaOf(pages) {
  const replica = new LwwMap()
  for (const page of pages) replica.merge(parse([page]))
  return replica
}

/** What a replica would send to a peer that has nothing. */
export const pagesOf = (replica) => [...replica.updates.values()].map((update) => replica.prune(update))

export function stateOf(replica) {
  const present = [...replica.fields.values()].filter((entry) => !isDeleted(entry))
  return new Map(present.map((entry) => [entry.field, decodeValue(valueBytes(entry))]))
}
