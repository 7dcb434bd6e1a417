import { forEach } from '../../base/async/pipeline.ts'
import { isDoc, type Key, type PeerId, parseStorageKey } from '../../base/keys.ts'
import { PAGE } from '../../routing/gateway/records/store.ts'
import { Action, type Ended, type UserSummary } from './gateway-pins.pb.ts'
import { otherPins } from './other-pins.ts'
import type { PinParts } from './parts.ts'
import {
  BEQUEATH,
  END_PINS,
  ERASE_ACCOUNT,
  ERASE_USER,
  LIST_ALL_PINS,
  LIST_USERS,
  PINS_OF,
  READ_RECORDS,
  READ_USERS,
} from './protocol.ts'
import { accountKey, entryOf, isNewer, isShare, keptBy, type PinRecord } from './records/record.ts'
import { idOfUser, nameOfUser, type User } from './users.ts'

/** Serves the operator's requests about users and their pins. */
export function serveAdmin(parts: PinParts): void {
  const { context, store, cluster, pinIndex, replication, users } = parts
  const unlimited = (id: string): User => ({ id, limit: Number.MAX_SAFE_INTEGER })

  /** What a gateway that does not answer has, two others have too. */
  async function askEveryGateway(ask: (peerId: PeerId) => Promise<void>, signal: AbortSignal): Promise<void> {
    await ask(context.id)
    await forEach(cluster.members(), ({ peerId }) => ask(peerId).catch(() => signal.throwIfAborted()))
  }

  async function unpin(user: string, root: string, signal: AbortSignal): Promise<boolean> {
    return (await users.askHome(unlimited(user), { action: Action.UNPIN, root }, signal)).isPinned
  }

  cluster.serve(LIST_ALL_PINS, async ({ user: name, after }, { signal }) => {
    if (name)
      return cluster.askHome(
        accountKey(idOfUser(name)),
        READ_RECORDS,
        { user: idOfUser(name), after },
        { signal },
      )
    // Each gateway's page is in the order of its rows, so the pages merge up to where the shortest ends.
    const rows = new Map<string, PinRecord>()
    let end = ''
    await askEveryGateway(async (peerId) => {
      const page = await cluster.ask(peerId, READ_RECORDS, { after }, { signal })
      if (page.after && (!end || page.after < end)) end = page.after
      for (const record of page.records) {
        const row = store.layout.rowOf(record)
        const other = rows.get(row)
        if (!other || isNewer(record, other)) rows.set(row, record)
      }
    }, signal)
    const names = [...rows.keys()].filter((row) => !end || row <= end).sort()
    const records = names.slice(0, PAGE).map((row) => rows.get(row) as PinRecord)
    return { records, after: names.length > PAGE ? names[PAGE - 1] : end }
  })

  // A gateway that is only a home of some of a user's keys has a part of the account, so the largest is right.
  cluster.serve(LIST_USERS, async (_, { signal }) => {
    const found = new Map<string, UserSummary>()
    await askEveryGateway(async (peerId) => {
      for (const it of (await cluster.ask(peerId, READ_USERS, {}, { signal })).users)
        if (it.used >= (found.get(it.user)?.used ?? 0)) found.set(it.user, it)
    }, signal)
    return { users: Array.from(found.values(), (it) => ({ ...it, user: nameOfUser(it.user) })) }
  })

  cluster.serve(READ_USERS, async (_, { signal }) => {
    await replication.caughtUp(signal)
    return {
      users: Array.from(pinIndex.accounts(), ({ user, pins, used }) => ({ user, pins, used })),
    }
  })

  cluster.serve(END_PINS, async ({ root: text, user: name }, { signal }) => {
    const root = parseStorageKey(text)
    if (name) return { pins: Number(await unpin(idOfUser(name), root, signal)) }
    const ended = new Set<string>()
    for (;;) {
      const { records } = await cluster.askHome(entryOf(root), PINS_OF, { root }, { signal })
      const pinners = records.map((it) => it.user).filter((user) => !ended.has(user))
      if (pinners.length === 0) return { pins: ended.size }
      await forEach(pinners, (user) => unpin(user, root, signal))
      for (const user of pinners) ended.add(user)
    }
  })

  cluster.serve(PINS_OF, async ({ root }, { signal }) => {
    await replication.caughtUp(signal)
    const pins = [...(pinIndex.pinsOf(entryOf(parseStorageKey(root))) ?? [])]
    return { records: pins.filter((it) => it.root === root).slice(0, PAGE) }
  })

  cluster.serve(ERASE_USER, async ({ user: name }, { signal }) => {
    const user = idOfUser(name)
    const hadAccount = await parts.accounts.erase(name)
    return { ...(await cluster.askHome(accountKey(user), ERASE_ACCOUNT, { user }, { signal })), hadAccount }
  })

  cluster.serve(ERASE_ACCOUNT, async ({ user }): Promise<Partial<Ended>> => {
    // It goes on if the operator leaves: once the pins have ended, nothing else tells whose the data was.
    const signal = context.stopping
    await replication.caughtUp(signal)
    // What it has put in a space is the space's, unless nobody else has anything there.
    const inSpaces = pinIndex.recordsOf(user).filter((it) => it.space)
    const kept = new Set<string>()
    await forEach(new Set(inSpaces.map((it) => it.space)), async (space) => {
      if ((await cluster.askHome(space, BEQUEATH, { user, space }, { signal })).isPinned) kept.add(space)
    })
    const bequeathed = inSpaces.filter((it) => kept.has(it.space))
    const records = pinIndex.recordsOf(user)
    const pins = records.filter((it) => !isShare(it))
    const keys = [...new Set(pins.flatMap((it) => keptBy(it) ?? []))]
    const others = await otherPins(parts, { user }, keys, signal)
    // The first writer of a doc made its only pin, and what others wrote in it must not go with that.
    await forEach(others, async ([root, heir]) => {
      if (!heir || !isDoc(root as Key)) return
      const pin = { action: Action.PIN, root, keys: [{ root, bytes: 0, offered: false }] }
      await users.askHome(unlimited(heir), pin, signal)
    })
    const erased = new Set(keys.filter((key) => !others.has(key)))
    await forEach(new Set(pins.map((it) => it.root)), (root) => unpin(user, root, signal))
    await parts.erasures.erase([...erased])
    const left = [...others.keys(), ...[...records.filter(isShare), ...bequeathed].map((it) => it.root)]
    const fields = { pins: pins.filter((it) => !it.member).length, erasedKeys: erased.size }
    context.log.info({ user: nameOfUser(user), ...fields }, 'erased a user')
    return { ...fields, left: [...new Set(left)].filter((key) => !erased.has(key as Key)) }
  })
}
