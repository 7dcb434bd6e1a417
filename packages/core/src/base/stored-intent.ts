// The pin that an unsent blob asks for is a part of its entry, so that it is stored in one step with the blob,
// and every tab sees it. The part's name says it all. A blob that was put in two ways has two.

import type { Key } from './keys.ts'
import type { PinIntent } from './pinning.ts'

/** The 1 is the version. */
const PREFIX = 'pin1'

export function partOf({ expiresInMs, explicit, isIndex, draft, space }: PinIntent): string {
  return [PREFIX, expiresInMs, Number(explicit), Number(isIndex), draft, space].join('-')
}

export async function storedIntents(
  cache: { parts(key: Key): Promise<ReadonlyMap<string, number>> },
  key: Key,
): Promise<PinIntent[]> {
  return [...(await cache.parts(key)).keys()].flatMap((part) => {
    const [prefix, expiresInMs, explicit, isIndex, draft = '', space = ''] = part.split('-')
    if (prefix !== PREFIX) return []
    return {
      expiresInMs: Number(expiresInMs),
      explicit: explicit === '1',
      isIndex: isIndex === '1',
      draft,
      space,
    }
  })
}
