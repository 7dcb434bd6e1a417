import type { Call, WaitOptions } from '../../base/async/calls.ts'
import { forEach } from '../../base/async/pipeline.ts'
import { hasCode } from '../../base/errors.ts'
import { appKindOf, type DocKey, parseAppKey } from '../../base/keys.ts'
import { LIST_SPACES } from '../protocol.ts'
import { FOLLOWING } from './leaf-space.ts'
import { askList, isOnline } from './online.ts'
import type { SpaceParts } from './parts.ts'
import type { Rosters } from './rosters.ts'

/**
 * The spaces that the gateways list for this author, and those stored here that they do not. Such a one is new, or
 * lost at the gateways, or no longer this author's, and its roster tells which.
 */
export async function listSpaces(
  { deps }: SpaceParts,
  rosters: Rosters,
  call: Call,
  { timeoutMs }: WaitOptions,
): Promise<string[]> {
  const stored = [...deps.cache.entries()]
    .map((it) => it.key as DocKey)
    .filter((key) => appKindOf(key) === 'space')
  // A device that has none must not pass for an author who has none.
  const asks = stored.length === 0 || (await isOnline(deps, call, timeoutMs))
  const listed = asks ? await askList(deps, LIST_SPACES, {}, call) : []
  const keys = new Set(listed.map((it) => parseAppKey(it.key, 'space').key))

  async function isMemberOf(key: DocKey): Promise<boolean> {
    const doc = rosters.open(key)
    const cancels = [doc.retain({ open: true })]
    try {
      const space = await rosters.read(doc)
      if (asks && space?.role && !space.isNew) {
        cancels.push(doc.retain(FOLLOWING))
        await space
          .catchUp(call.signal)
          .catch((error) => hasCode(error, 'FORBIDDEN', 'BLOCKED') || Promise.reject(error))
      }
      return space?.role !== undefined
    } finally {
      for (const cancel of cancels.reverse()) cancel()
    }
  }

  await forEach(
    stored.filter((key) => !keys.has(key)),
    async (key) => (await isMemberOf(key)) && keys.add(key),
  )
  return [...keys].sort()
}
