import type { Cancel } from '../../base/clock.ts'
import { isAtLeast } from '../model/index.ts'
import type { LeafSpace } from './leaf-space.ts'

/** Members wait a random time, so that one rotates and the others hear of it. Admins, who are few, go first. */
const ADMIN_WAIT_MS = 1000
const WAIT_PER_MEMBER_MS = 250
/** After a failure, and to notice an invitation that has expired. */
const CHECK_MS = 60_000

/**
 * Rotates the secret without waiting for a write: a member who lacks it cannot read, presence is sealed under it, and
 * the link of an invitation that is spent still opens it. Returns a function that ends that.
 */
export function keepUp(space: LeafSpace): Cancel {
  const { clock, log } = space.doc.deps.context
  let cancel: Cancel | undefined
  let isDue = false
  let ended = false

  function plan(): void {
    if (isDue || ended) return
    isDue = space.doc.upstream.live && space.editor.needsUpkeep
    const waitMs = isAtLeast(space.role, 'admin')
      ? ADMIN_WAIT_MS * clock.random()
      : ADMIN_WAIT_MS + WAIT_PER_MEMBER_MS * space.roster.members.size * clock.random()
    cancel?.()
    cancel = isDue ? clock.after(waitMs, run) : clock.after(CHECK_MS, plan)
  }

  async function run(): Promise<void> {
    const { size } = space.roster
    await space
      .upkeep()
      .catch((err) => log.debug({ err, key: space.key }, "a space's secret was not rotated"))
    isDue = false
    // Another change may have come meanwhile.
    if (!ended) cancel = clock.after(space.roster.size > size ? 0 : CHECK_MS, plan)
  }

  const cancels = [space.events.on('change', plan), space.doc.events.on('upstream-change', plan)]
  plan()
  return () => {
    ended = true
    for (const it of [...cancels, cancel]) it?.()
  }
}
