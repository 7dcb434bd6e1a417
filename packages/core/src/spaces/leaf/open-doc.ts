import { invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { parseAppKey } from '../../base/keys.ts'
import type { Doc, OpenDocOptions } from '../../live/api.ts'
import type { Target } from '../../live/client/target.ts'
import type { DocsInternals } from '../../live/index.ts'
import type { Log, LogParameters, OpenLogOptions } from '../../live/log-api.ts'
import { encodeName, isPlain } from '../../live/model/value-codec.ts'
import type { LeafSpace } from './leaf-space.ts'

/** The options of a doc outside a space that mean nothing in one. */
const SETTLED_BY_THE_SPACE = ['pin', 'expiresInMs', 'writers', 'password', 'encrypt']
const KEY_SHAPE = /^s1[del][a-z2-7]{56}(k[a-z2-7]{56})?$/

export function refuseSettled(given: object | undefined): void {
  const misplaced = SETTLED_BY_THE_SPACE.find((it) => Object.hasOwn(given ?? {}, it))
  if (!misplaced) return
  throw invalidArgument(
    `Leave out "${misplaced}": all that is in a space is encrypted and kept, and its members' roles say who writes.`,
  )
}

/** Opens a space's doc or log, by its name or by its key. */
export async function openInSpace(
  { opener, registry }: DocsInternals,
  space: LeafSpace,
  kind: 'doc' | 'log',
  name: unknown,
  given: (OpenLogOptions & LogParameters) | undefined,
  onNamed: (key: string, name: string) => void,
): Promise<Doc | Log> {
  if (typeof name !== 'string') throw invalidArgument(`Name a space's ${kind} with text, as in 'board'.`)
  refuseSettled(given)
  space.checkMember()
  const { maxEntries, compactable, ...others } = given ?? {}
  // What is no object is passed on as it is, to be refused.
  const options = kind === 'log' && isPlain(given) ? others : given
  const isKey = KEY_SHAPE.test(name)
  const read = async (): Promise<Target> => {
    if (isKey) return parseAppKey(name, kind)
    const descriptor = space.descriptorOf(encodeName(name), { kind, maxEntries, compactable })
    return { key: descriptor.key, descriptor }
  }
  const opened = await (kind === 'doc'
    ? opener.openDoc(name, options as OpenDocOptions, read)
    : opener.openLog(name, options, read))
  if (!isKey) onNamed(opened.key, name)
  if (!isKey || registry.get(opened.key)?.replica.descriptor?.space === space.key) return opened
  await opened.close()
  throw new SeedmeshError('INVALID_KEY', `That ${kind} is not in this space. Open it with the peer.`)
}
