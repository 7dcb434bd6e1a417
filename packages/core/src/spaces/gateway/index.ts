// Spaces at a gateway, which sees authors and roles and no secret. Wherever a leaf uses a space, the gateway follows its
// roster (followed-roster.ts). By that, doorkeeper.ts admits readers, guarded-billing.ts takes writes, and
// roster-writes.ts changes of members, which settle.ts brings to every gateway. At the space's home steward.ts carries
// them out: erasures, charges, and the records of memberships.ts. appeals.ts serves a leaf that has been refused.

import type { Cancel } from '../../base/clock.ts'
import { hasCode, SeedmeshError } from '../../base/errors.ts'
import {
  type AuthorId,
  type DocKey,
  encodeKey,
  type Key,
  keyBytes,
  type PeerId,
  parseAppKey,
} from '../../base/keys.ts'
import type { PinIntent } from '../../base/pinning.ts'
import type { DocRegistry } from '../../live/runtime/registry.ts'
import type { DocsRole } from '../../live/runtime/role.ts'
import type { SyncedDoc } from '../../live/sync/synced-doc.ts'
import type { GatewayPins } from '../../pins/contract.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import type { Roster } from '../model/index.ts'
import { LIST_ERASED, LIST_SIZES, LIST_SPACES } from '../protocol.ts'
import { serveAppeals } from './appeals.ts'
import { erased, nothingKept, notMember, notWriter, unknownSpace } from './errors.ts'
import { GuardedBilling } from './guarded-billing.ts'
import { Memberships } from './memberships.ts'
import { READ_MEMBERSHIPS, READ_SIZES, TIDY } from './protocol.ts'
import { serveSettle } from './settle.ts'
import { GatewaySpace } from './space.ts'

export interface GatewaySpaces {
  /** The gateway's half of docs, with the rules of spaces. */
  readonly role: DocsRole
  /** Rejects unless the writer may put this blob in the space that its pin names. */
  checkPut(writer: PeerId, pin: PinIntent, key: Key, signal: AbortSignal): Promise<void>
  stop(): Promise<void>
}

export async function gatewaySpaces(
  layers: GatewayLayers,
  { docPins, spacePins }: GatewayPins,
  docs: DocsRole,
): Promise<GatewaySpaces> {
  const { context, cluster, access, cache, erasures } = layers
  const memberships = new Memberships(layers)
  await memberships.load()
  const spaces = new WeakMap<SyncedDoc, GatewaySpace>()
  // Both are set as the docs are built, before any request is served.
  let registry: DocRegistry
  let settle: (space: string) => Promise<void>

  /** The caller holds its roster at once, unless that is active already. */
  function spaceOf(key: DocKey): GatewaySpace {
    const doc = registry.open(key)
    const space =
      spaces.get(doc) ?? new GatewaySpace({ ...layers, registry, docPins, spacePins, memberships }, doc)
    spaces.set(doc, space)
    return space
  }

  async function withRoster<T>(
    text: string,
    signal: AbortSignal,
    work: (roster: Roster, space: GatewaySpace) => T | Promise<T>,
  ): Promise<T> {
    const { key } = parseAppKey(text, 'space')
    context.blocked.refuse(key)
    const space = spaceOf(key)
    const release = space.followed.hold()
    try {
      return await work(await space.followed.current(signal), space)
    } finally {
      release()
    }
  }

  const ensureLoaded: DocsRole['ensureLoaded'] = async (doc, request, caller) => {
    const { peerId, signal } = caller
    const releaseDoc = await docs.ensureLoaded(doc, request, caller)
    const key = doc.replica.descriptor?.space
    const admit = async (roster: Roster, space: GatewaySpace): Promise<Cancel> => {
      // The owner's `delete` may have been taken just before a crash.
      if (roster.deleted) await space.tidy()
      const leave = await space.doorkeeper.admit(roster, doc, peerId, request.proof)
      const author = access.authorOf(peerId) as AuthorId
      if (roster.size === 0 && (await docPins.room(peerId, 1)) === 0) throw nothingKept()
      if (doc.key === key && roster.roleOf(author))
        space
          .welcome(author, peerId)
          .catch((err) => context.log.debug({ err, key }, 'a space could not be tidied'))
      return leave
    }
    try {
      if (!key || (!access.hasLeaf(peerId) && (await access.admits(peerId, 'gateway', signal))))
        return releaseDoc
      const leave = await withRoster(key, signal, admit)
      return () => {
        leave()
        releaseDoc()
      }
    } catch (error) {
      releaseDoc()
      throw error
    }
  }

  function serve(): void {
    settle = serveSettle(layers, registry)
    serveAppeals(layers, spaceOf)
    cache.on('foreign-write', ({ key }) => {
      const doc = registry.get(key)
      if (doc) spaces.get(doc)?.followed.readAgain()
    })
    cluster.serve(LIST_SPACES, async (_, { peerId, signal }) => {
      const author = access.authorOf(peerId)
      return author ? cluster.askHome(author, READ_MEMBERSHIPS, { author }, { signal }) : {}
    })
    cluster.serve(LIST_SIZES, ({ space }, { peerId, signal }) =>
      withRoster(space, signal, (roster) => {
        if (!roster.roleOf(access.authorOf(peerId) as AuthorId)) throw notMember()
        return cluster.askHome(roster.key, READ_SIZES, { space: roster.key }, { signal })
      }),
    )
    cluster.serve(LIST_ERASED, async ({ space, keys }, { signal }) => {
      if (!erasures.has(space as DocKey))
        await withRoster(space, signal, (roster, it) => (roster.deleted ? it.tidy() : undefined))
      return { items: keys.filter((key) => erasures.has(key as Key)).map((key) => ({ key, bytes: 0 })) }
    })
    cluster.serve(READ_SIZES, async ({ space }) => ({
      items: Array.from(await spacePins.sizes(space), ([key, bytes]) => ({ key, bytes })),
    }))
    cluster.serve(TIDY, async ({ space }) => {
      if (erasures.has(space as DocKey)) return {}
      await withRoster(space, context.stopping, async (_, { steward }) => {
        await steward.tidy()
        steward.later()
      })
      return {}
    })
  }

  return {
    role: {
      ...docs,
      ensureLoaded,
      createBilling: (doc) => new GuardedBilling({ ...layers, docPins, spaceOf, settle }, doc),
      serve(deps, given) {
        registry = given
        docs.serve(deps, registry)
        serve()
      },
    },
    checkPut: (writer, { space, isIndex }, key, signal) =>
      withRoster(space, signal, (roster) => {
        const root = isIndex ? encodeKey('folder', keyBytes(key)) : key
        if (roster.deleted || roster.erased.has(root)) throw erased(roster.deleted ? roster.key : root)
        if (roster.size === 0) throw unknownSpace()
        if (!roster.mayWrite(access.authorOf(writer) as AuthorId)) throw notWriter()
      }).catch((error) => {
        // A file may overtake the first entry of a space that was made offline, and must not be given up for that.
        throw hasCode(error, 'NOT_FOUND') ? new SeedmeshError('OFFLINE', error.message) : error
      }),
    stop: () => memberships.stop(),
  }
}
