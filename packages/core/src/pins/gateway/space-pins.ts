import { sleep } from '../../base/async/abort.ts'
import { forEach } from '../../base/async/pipeline.ts'
import { type DocKey, isDoc, type StorageKey } from '../../base/keys.ts'
import type { SpacePins } from '../contract.ts'
import { otherPins } from './other-pins.ts'
import type { PinParts } from './parts.ts'
import { BEQUEATH, END_PINS } from './protocol.ts'
import { isShare, keptBy, type PinRecord } from './records/record.ts'

/** Lets a pin that is being made finish before it is undone. */
const LATE_PIN_MS = 5000

/** A space's pins are its users' records, marked with its key. Its homes have them all, and act on them here. */
export function spacePins(parts: PinParts): SpacePins {
  const { context, cluster, pinIndex, replication, erasures } = parts
  const signal = context.stopping

  async function recordsOf(space: string): Promise<PinRecord[]> {
    await replication.caughtUp(signal)
    return pinIndex.ofSpace(space)
  }

  /** Gives each record a stamp later than that of the version which it replaces. */
  async function write(records: PinRecord[]): Promise<void> {
    if (records.length === 0) return
    const nowMs = Math.floor(context.clock.now())
    const stampOf = ({ user, root, member }: PinRecord): number =>
      Math.max(nowMs, (pinIndex.get(user, root, member)?.stamp ?? 0) + 1)
    await replication.publish(pinIndex.merge(records.map((it) => ({ ...it, stamp: stampOf(it) }))))
  }

  function end(records: PinRecord[]): Promise<void> {
    return write(records.map((it) => ({ ...it, ended: true, bytes: 0 })))
  }

  cluster.serve(BEQUEATH, async ({ user, space }) => {
    const others = (await recordsOf(space)).filter((it) => it.user !== user)
    // Whoever pins the roster has made the space.
    const heir = others.find((it) => it.root === space && !isShare(it)) ?? others[0]
    if (heir) await pins.passOn(space, { pinners: new Set([user]), writers: new Set() }, heir.user)
    return { isPinned: heir !== undefined }
  })

  // An upload that was under way as its space was deleted makes its pin afterwards.
  pinIndex.set.events.on('merged', (taken) => {
    const isLate = (it: PinRecord): boolean => pinIndex.isLive(it) && erasures.has(it.space as DocKey)
    for (const space of new Set(taken.filter((it) => it.space && isLate(it)).map((it) => it.space))) {
      if (cluster.knownHomes(space)[0] !== context.id) continue
      sleep(context.clock, LATE_PIN_MS, signal)
        .then(() => pins.erase(space, () => true))
        .catch((err) => signal.aborted || context.log.warn({ err }, 'erased keys could not be deleted'))
    }
  })

  const pins: SpacePins = {
    async sizes(space) {
      const sizes = new Map<StorageKey, number>()
      for (const { root, bytes } of await recordsOf(space))
        sizes.set(root as StorageKey, (sizes.get(root as StorageKey) ?? 0) + bytes)
      return sizes
    },

    async erase(space, isErased) {
      const records = (await recordsOf(space)).filter((it) => isErased(it.root as StorageKey))
      if (records.length === 0) return
      const keys = [...new Set(records.flatMap((it) => keptBy(it) ?? []))]
      const docs = keys.filter(isDoc)
      // A doc's descriptor names its space, so it goes whoever else pins it. Its record is what a second try finds.
      await erasures.erase(docs)
      await end(records)
      const others = await otherPins(parts, { user: '' }, keys, signal)
      const pinnedByOthers = docs.filter((key) => others.has(key))
      await forEach(pinnedByOthers, (root) => cluster.ask(context.id, END_PINS, { root }))
      // Anyone can put a blob in a space, so one that somebody else pins is not this space's to destroy.
      await erasures.erase(keys.filter((key) => !isDoc(key) && !others.has(key)))
    },

    async passOn(space, { pinners, writers }, heir) {
      const records = (await recordsOf(space)).filter((it) => it.user !== heir)
      const passed = records.filter((it) => !isShare(it) && pinners.has(it.user))
      // The heir's first, so that no key is ever without a pin.
      await write(passed.map((it) => ({ ...it, user: heir })))
      await end(passed)
      const shares = records.filter((it) => isShare(it) && writers.has(it.user))
      return [...new Set(shares.map((it) => it.root as DocKey))]
    },
  }
  return pins
}
