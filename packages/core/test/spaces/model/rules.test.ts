import { describe, expect, test } from 'vitest'
import { encodeKey, keyBytes } from '#core/base/keys.ts'
import { Roster } from '#core/spaces/model/index.ts'
import { DOC, meet, Team } from './team.ts'

const NONE = new Uint8Array(0)
const rolesOf = (...members) => members.map((it) => it.role)

describe('roles', () => {
  // An actor's role, and the roles that it may give, change and remove.
  test.each([
    ['owner', ['reader', 'writer', 'admin']],
    ['admin', ['reader', 'writer']],
    ['writer', []],
    ['reader', []],
    ['stranger', []],
  ])('the roster itself holds %s to managing %j', async (role, managed) => {
    const team = await Team.create()
    const [reader, writer, admin, other] = await team.members('reader', 'writer', 'admin', 'admin')
    const stranger = await team.stranger()
    const actor = { owner: team.owner, admin: other, writer, reader, stranger }[role]
    const { rotation } = team.owner.sign(await team.owner.editor.remove(reader.id)).operation
    const counts = async (operation) => {
      const entry = actor.forge(operation)
      const copy = new Roster(team.descriptor.key, team.descriptor.owner)
      copy.add([...actor.heard.values(), entry])
      expect(actor.verdict(entry) === undefined).toBe(copy.has(entry))
      return copy.has(entry)
    }
    for (const [its, target] of Object.entries({ reader, writer, admin, owner: team.owner })) {
      const [member, may] = [keyBytes(target.id), managed.includes(its)]
      expect(await counts({ type: 'remove', member, ends: NONE, rotation })).toBe(may)
      expect(await counts({ type: 'add', members: member, role: 'reader', shares: [] })).toBe(may)
      if (its === 'owner') continue
      const key = keyBytes((await team.holder()).id)
      expect(await counts({ type: 'add', members: key, role: its, shares: [] })).toBe(may)
      expect(await counts({ type: 'invite', key, role: its, uses: 1, expires: 1, shares: [] })).toBe(may)
    }
    const writes = ['owner', 'admin', 'writer'].includes(role)
    expect(await counts({ type: 'rotate', retires: NONE, rotation })).toBe(writes)
    expect(await counts({ type: 'erase', keys: [DOC] })).toBe(writes)
    expect(await counts({ type: 'revoke', ends: NONE, rotation })).toBe(managed.length > 0)
    expect(await counts({ type: 'leave' })).toBe(role !== 'owner' && role !== 'stranger')
    expect(await counts({ type: 'delete' })).toBe(role === 'owner')
  })

  test('nobody but the owner can begin the roster', async () => {
    const team = await Team.create()
    const stranger = await team.stranger()
    const entry = await stranger.do((it) => it.create())
    expect([stranger.roster.has(entry), stranger.role]).toEqual([false, undefined])
  })

  test('a change that is not allowed, or makes no sense, says why', async () => {
    const team = await Team.create()
    const { owner } = team
    const [admin, other, reader] = await team.members('admin', 'admin', 'reader')
    const offCurve = encodeKey('author', new Uint8Array(32).fill(2))
    const cases = [
      [() => admin.remove(other), 'FORBIDDEN', /Only the owner/],
      [() => admin.add(reader, 'admin'), 'FORBIDDEN', /Only the owner/],
      [() => owner.add(owner), 'FORBIDDEN', /owner cannot be removed/],
      [() => owner.leave(), 'FORBIDDEN', /cannot leave/],
      [() => reader.invite(), 'FORBIDDEN', /Only an admin/],
      [() => reader.do((it) => it.erase([DOC])), 'FORBIDDEN', /reader cannot erase/],
      [() => admin.do((it) => it.delete()), 'FORBIDDEN', /Only its owner/],
      [() => owner.add(reader, 'owner'), 'INVALID_ARGUMENT', /role must be/],
      [() => owner.add({ id: offCurve }), 'INVALID_ARGUMENT', /not the key of any author/],
      [() => owner.invite({ uses: 1.5 }), 'INVALID_ARGUMENT', /uses must be/],
      [() => owner.invite({ uses: '2' }), 'INVALID_ARGUMENT', /uses must be/],
      [() => owner.invite({ expiresInMs: Number.NaN }), 'INVALID_ARGUMENT', /expiresInMs must be/],
      [() => owner.revoke(reader), 'NOT_FOUND', /no such invitation/],
      [() => owner.do((it) => it.create('é'.repeat(129))), 'INVALID_ARGUMENT', /256 bytes/],
    ]
    for (const [change, code, message] of cases)
      await expect(change()).rejects.toMatchObject({ code, message: expect.stringMatching(message) })
  })

  test('a change that is made already makes no entry', async () => {
    const team = await Team.create()
    const [writer] = await team.members('writer')
    const link = await team.owner.invite()
    await meet(team.owner, writer)
    const stranger = await team.stranger()
    const made = [team.owner.add(writer), team.owner.remove(stranger), stranger.leave(), writer.join(link)]
    expect(await Promise.all(made)).toEqual([undefined, undefined, undefined, undefined])
  })
})

describe('admins who act at once', () => {
  test.each(['reader', 'admin'])(
    'a removal beats a concurrent add as %s, and not a later one',
    async (role) => {
      const team = await Team.create()
      const [admin, writer] = await team.members('admin', 'writer')
      await admin.remove(writer)
      await team.owner.add(writer, role)
      await meet(team.owner, admin, writer)
      expect(writer.role).toBeUndefined()
      await team.owner.add(writer, role)
      expect((await writer.hear(team.owner)).role).toBe(role)
    },
  )

  test('of two concurrent roles the higher holds, and a later role replaces both', async () => {
    const team = await Team.create()
    const [admin] = await team.members('admin')
    const newcomer = await team.stranger()
    await team.owner.add(newcomer, 'reader')
    await admin.add(newcomer, 'writer')
    await meet(team.owner, admin, newcomer)
    expect(newcomer.role).toBe('writer')
    await admin.add(newcomer, 'reader')
    expect((await newcomer.hear(admin)).role).toBe('reader')
  })

  test.each(['remove', 'demote', 'leave'])(
    "after %s, only an admin's grants that were seen stand",
    async (way) => {
      const team = await Team.create()
      const { owner } = team
      const [admin, reader] = await team.members('admin', 'reader')
      const [seen, unseen] = [await team.stranger(), await team.stranger()]
      await admin.add(seen)
      const link = await admin.invite({ uses: 5 })
      await owner.hear(admin)
      const device = await admin.fork()
      await {
        remove: () => owner.remove(admin),
        demote: () => owner.add(admin),
        leave: () => device.leave(),
      }[way]()

      await admin.add(unseen)
      await admin.add(reader, 'writer')
      const joiner = await team.joiner(link, admin)
      const lateLink = await admin.invite()
      await meet(owner, device, admin, seen, unseen, reader, joiner)
      expect(rolesOf(seen, unseen, reader, joiner)).toEqual(['writer', undefined, 'reader', undefined])
      expect([owner.stateOf(link), owner.stateOf(lateLink)]).toEqual(['ended', 'ended'])
    },
  )

  test('a removal and an erasure stand though their admin is removed meanwhile', async () => {
    const team = await Team.create()
    const [admin, writer] = await team.members('admin', 'writer')
    await admin.remove(writer)
    await admin.do((it) => it.erase([DOC]))
    await team.owner.remove(admin)
    await meet(team.owner, admin, writer)
    expect(rolesOf(admin, writer)).toEqual([undefined, undefined])
    expect([...team.owner.roster.erased]).toEqual([DOC])
  })

  test('an ex-admin who forks an old roster cannot remove whoever was added since', async () => {
    const team = await Team.create()
    const [admin, writer] = await team.members('admin', 'writer')
    const second = await admin.fork()
    await team.owner.remove(admin)
    await admin.remove(writer)
    await (await team.owner.hear(admin)).add(writer)
    await second.remove(writer)
    await meet(team.owner, second, writer)
    expect(writer.role).toBe('writer')
  })

  test("the owner's deletion needs no other entry, and outlasts them all", async () => {
    const team = await Team.create()
    const [admin] = await team.members('admin')
    const deletion = await team.owner.do((it) => it.delete())
    const link = await admin.invite()
    const bare = new Roster(team.descriptor.key, team.descriptor.owner)
    bare.add([deletion])
    await meet(team.owner, admin)
    expect([bare.deleted, admin.roster.members.size, admin.stateOf(link)]).toEqual([true, 0, 'ended'])
  })
})

describe('invitations', () => {
  test('by default one admits one writer, for seven days', async () => {
    const team = await Team.create()
    const link = await team.owner.invite()
    const expires = team.nowMs + 7 * 86_400_000
    const { roster } = team.owner
    expect(roster.openInvitations(expires - 1)).toEqual([
      { id: link.id, role: 'writer', usesLeft: 1, expires },
    ])
    expect(roster.openInvitations(expires)).toEqual([])
    expect(roster.openInvitations(expires - 1)).toHaveLength(1)
  })

  test('one that admits nobody says why, also after later changes', async () => {
    const team = await Team.create()
    const { owner } = team
    const [writer] = await team.members('writer')
    const [used, expired, revoked, ended] = [
      await owner.invite(),
      await owner.invite({ expiresInMs: 1000 }),
      await owner.invite(),
      await owner.invite({ uses: Number.POSITIVE_INFINITY, expiresInMs: Number.POSITIVE_INFINITY }),
    ]
    await owner.hear(await team.joiner(used))
    await owner.revoke(revoked)
    team.nowMs += 1000
    await owner.upkeep()
    await owner.remove(writer)
    await expect(team.joiner(used)).rejects.toThrow('is used up')
    await expect(team.joiner(expired)).rejects.toThrow('has expired')
    await expect(team.joiner(revoked)).rejects.toThrow('was revoked.')
    await expect(team.joiner(ended)).rejects.toThrow('was removed')
  })

  test('of more uses than it has, the same first ones stay everywhere', async () => {
    const team = await Team.create()
    const link = await team.owner.invite({ uses: 2 })
    const joiners = [await team.joiner(link), await team.joiner(link), await team.joiner(link)]
    await meet(...joiners, team.owner)
    expect(rolesOf(...joiners).sort()).toEqual(['writer', 'writer', undefined])
    for (const it of joiners) expect([...it.roster.members]).toEqual([...team.owner.roster.members])
  })

  test('the first use stays when two admins have each retired it after another', async () => {
    const team = await Team.create()
    const [admin] = await team.members('admin')
    const link = await team.owner.invite()
    const joiners = [await team.joiner(link), await team.joiner(link)]
    await (await team.owner.hear(joiners[0])).upkeep()
    await (await admin.hear(joiners[1])).upkeep()
    await meet(team.owner, admin, ...joiners)
    expect(rolesOf(...joiners).sort()).toEqual(['writer', undefined])
  })

  test.each(['retired', 'revoked', 'ended'])(
    'once it is %s, a join dated earlier gains nothing',
    async (way) => {
      const team = await Team.create()
      const { owner } = team
      const [writer] = await team.members('writer')
      const link = await owner.invite({ uses: way === 'retired' ? 1 : 2 })
      const past = await owner.fork()
      // The forged join then comes first in the roster's order.
      await owner.add(writer, 'reader')
      const real = await team.joiner(link)
      await owner.hear(real)
      await { retired: owner.upkeep, revoked: () => owner.revoke(link), ended: () => owner.remove(writer) }[
        way
      ]()
      const forged = await team.joiner(link, past)
      await meet(owner, real, forged)
      expect(rolesOf(real, forged)).toEqual(['writer', undefined])
    },
  )

  test('an ex-admin cannot confirm such a join by retiring the invitation again', async () => {
    const team = await Team.create()
    const { owner } = team
    const [admin] = await team.members('admin')
    const link = await owner.invite()
    const forged = await team.joiner(link)
    await (await admin.hear(forged)).upkeep()
    await owner.add(await team.stranger())
    const real = await team.joiner(link)
    await (await owner.hear(real)).upkeep()
    await owner.add(admin, 'reader')
    await meet(owner, admin, real, forged)
    expect(rolesOf(real, forged)).toEqual(['writer', undefined])
  })

  test('a removal ends one that was made at the same time, and a leave ends none', async () => {
    const team = await Team.create()
    const [admin, writer, reader] = await team.members('admin', 'writer', 'reader')
    const concurrent = await admin.invite()
    await team.owner.remove(writer)
    const later = await team.owner.invite()
    await (await reader.hear(team.owner)).leave()
    await meet(team.owner, admin, reader)
    expect([admin.stateOf(concurrent), admin.stateOf(later)]).toEqual(['ended', 'open'])
  })
})
