import { describe, expect, test } from 'vitest'
import { concat, utf8 } from '#core/base/bytes.ts'
import { encodeKey, keyBytes } from '#core/base/keys.ts'
import { spaceCipher } from '#core/spaces/keys/index.ts'
import { MAX_BASES } from '#core/spaces/model/generations.ts'
import { generationOf } from '#core/spaces/model/sealed-value.ts'
import { DOC, meet, Team } from './team.ts'

const safetyAt = (member, sealed) => member.roster.safetyOf(generationOf(sealed))

test('a newcomer reads the whole history, and an ex-member nothing that is new', async () => {
  const team = await Team.create(0, 'Ann')
  const { owner } = team
  const [leaver] = await team.members('writer')
  const before = leaver.write('before')
  await owner.remove(leaver)
  const after = owner.write('after')
  const link = await owner.invite()
  const newcomer = await team.stranger()
  await newcomer.join(link, 'Sam')
  await meet(owner, leaver, newcomer)

  expect([before, after].map((it) => newcomer.read(it))).toEqual(['before', 'after'])
  expect([before, after].map((it) => leaver.read(it))).toEqual(['before', undefined])
  expect([...owner.roster.members]).toEqual([
    [owner.id, 'owner'],
    [newcomer.id, 'writer'],
  ])
  expect([newcomer.nameOf(owner.id), owner.nameOf(newcomer.id)]).toEqual(['Ann', 'Sam'])
  expect([before, after].map((it) => safetyAt(owner, it))).toEqual(['exposed', 'safe'])
  expect((await newcomer.fork()).read(after)).toBe('after')
})

test('names are blinded alike for good, and differently in each doc, and a value opens only in its own', async () => {
  const team = await Team.create()
  const { owner } = team
  const before = owner.cipher.blind(utf8('title'))
  await owner.remove((await team.members('reader'))[0])
  const [newcomer] = await team.members('reader')
  const other = spaceCipher(owner.keyring, encodeKey('docV2', new Uint8Array(32)))
  expect(newcomer.cipher.blind(utf8('title'))).toBe(before)
  expect(other.blind(utf8('title'))).not.toBe(before)
  const sealed = owner.cipher.seal('value', utf8('x'), utf8('y'))
  expect(spaceCipher(owner.keyring, DOC).open('value', utf8('x'), sealed)).toEqual(utf8('y'))
  expect(other.open('value', utf8('x'), sealed)).toBeUndefined()
})

describe('a rotation is due', () => {
  test('after a leave, and any writer makes it', async () => {
    const team = await Team.create()
    const [leaver, writer, reader] = await team.members('writer', 'writer', 'reader')
    await leaver.leave()
    await meet(leaver, writer, reader)
    expect([writer.due, await reader.upkeep()]).toEqual(['exposed', undefined])
    await writer.upkeep()
    await meet(leaver, writer, reader)
    const sealed = writer.write()
    expect([writer.due, reader.read(sealed), leaver.read(sealed)]).toEqual([undefined, 'x', undefined])
  })

  test('after two removals at once, and two that are made at once settle it', async () => {
    const team = await Team.create()
    const { owner } = team
    const [admin, ...removed] = await team.members('admin', 'writer', 'writer')
    await owner.remove(removed[0])
    await admin.remove(removed[1])
    await meet(owner, admin)
    expect([owner.due, admin.due]).toEqual(['exposed', 'exposed'])
    await Promise.all([owner.upkeep(), admin.upkeep()])
    await meet(owner, admin, ...removed)
    expect([owner.due, admin.due]).toEqual([undefined, undefined])
    expect([admin, ...removed].map((it) => it.read(owner.write()))).toEqual(['x', undefined, undefined])
  })

  test('when a member was added during one, who can write at once, and read all when a holder is back', async () => {
    const team = await Team.create()
    const { owner } = team
    const [admin, removed] = await team.members('admin', 'writer')
    const newcomer = await team.stranger()
    await owner.remove(removed)
    const missed = owner.write('missed')
    await admin.add(newcomer)
    await (await newcomer.hear(owner, admin)).upkeep()
    expect([newcomer.due, newcomer.read(missed)]).toEqual([undefined, undefined])
    await owner.hear(newcomer)
    expect([owner.read(newcomer.write()), owner.due]).toEqual(['x', 'lacking'])
    await owner.upkeep()
    expect((await newcomer.hear(owner)).read(missed)).toBe('missed')
  })

  test('for a secret that a removal did not precede, as somebody who has not heard may pass it on', async () => {
    const team = await Team.create()
    const { owner } = team
    const [apart, leaver] = await team.members('writer', 'reader')
    await leaver.leave()
    await (await apart.hear(leaver)).upkeep()
    const sealed = apart.write()
    const [removed] = await team.members('writer')
    const unaware = await (await owner.fork()).hear(apart)
    await owner.remove(removed)
    expect(safetyAt(await apart.hear(owner), sealed)).toBe('exposed')
    await unaware.upkeep()
    expect((await removed.hear(unaware)).read(sealed)).toBe('x')
  })

  test.each([
    ['used up', 'writer'],
    ['used up', 'admin'],
    ['expired', 'writer'],
  ])('when an admin finds a link %s (for a %s), which then opens nothing new', async (way, role) => {
    const team = await Team.create()
    const [admin, writer] = await team.members('admin', 'writer')
    const link = await team.owner.invite({ role, expiresInMs: 1000 })
    await meet(team.owner, admin, writer)
    expect(admin.editor.needsUpkeep).toBe(false)
    if (way === 'expired') team.nowMs += 1000
    else await meet(admin, writer, await team.joiner(link))
    const before = admin.write()
    expect([writer.editor.needsUpkeep, admin.editor.needsUpkeep]).toEqual([false, true])
    await admin.upkeep()
    const holder = await team.holderOf(link, admin)
    expect([holder.read(before), holder.read(admin.write())]).toEqual(['x', undefined])
    expect(admin.editor.needsUpkeep).toBe(false)
  })
})

test('a revoked link opens nothing new, and an open one follows the rotations', async () => {
  const team = await Team.create()
  const { owner } = team
  const [revoked, open] = [await owner.invite(), await owner.invite()]
  await owner.revoke(revoked)
  const sealed = owner.write()
  expect((await team.holderOf(revoked, owner)).read(sealed)).toBeUndefined()
  expect((await team.joiner(open)).read(sealed)).toBe('x')
})

test("retiring a link costs its newcomer's wrap, and who was away through many reads on", async () => {
  const team = await Team.create()
  const { owner } = team
  const [away] = await team.members('reader')
  const wraps = []
  for (let count = 0; count < MAX_BASES + 3; count++) {
    const link = await owner.invite({ expiresInMs: 1 })
    if (count < 3) await owner.hear(await team.joiner(link))
    team.nowMs++
    wraps.push((await owner.upkeep()).operation.rotation.wraps.length / 80)
    if (count === MAX_BASES - 1) expect((await away.hear(owner)).read(owner.write())).toBe('x')
  }
  expect(wraps.filter(Boolean)).toEqual([2, 1, 1, 5])
  expect((await away.hear(owner)).read(owner.write())).toBe('x')
})

describe('a dishonest rotation', () => {
  /** A rotation by `writer` that `change` has tampered with. */
  async function tampered(team, writer, change) {
    const [leaver] = await team.members('reader')
    await leaver.leave()
    await meet(team.owner, leaver, writer)
    const { operation } = writer.sign(await writer.editor.upkeep())
    const entry = writer.forge({ ...operation, rotation: await change(operation.rotation) })
    await writer.take(entry)
    return entry
  }

  test('cannot give members different secrets, nor lock a writer out for good', async () => {
    const team = await Team.create()
    const { owner } = team
    const [writer, other] = await team.members('writer', 'writer')
    await tampered(team, writer, async (rotation) => {
      const { hpke, schedule } = writer.keyring
      const planted = await hpke.wrap(owner.id, new Uint8Array(32), schedule.infoOf(rotation.commitment))
      // The signer's wrap is first, and the owner's second.
      return { ...rotation, wraps: concat([rotation.wraps.slice(0, 80), planted, rotation.wraps.slice(160)]) }
    })
    await meet(owner, writer, other)
    const sealed = other.write()
    expect([owner.keyring.holds(generationOf(sealed)), owner.due]).toEqual([false, 'exposed'])
    const own = await owner.upkeep()
    expect(other.verdict(own)).toBeUndefined()
    await (await other.take(own)).upkeep()
    expect((await owner.hear(other)).read(sealed)).toBe('x')
  })

  test('cannot hide the history from newcomers by a false seal', async () => {
    const team = await Team.create()
    const [writer] = await team.members('writer')
    const old = team.owner.write('old')
    await tampered(team, writer, (it) => ({ ...it, earlier: [[it.earlier[0][0], new Uint8Array(48)]] }))
    const restarted = await (await team.owner.hear(writer)).fork()
    expect(restarted.due).toBe('lacking')
    const newcomer = await team.stranger()
    await restarted.add(newcomer)
    expect((await newcomer.hear(restarted)).read(old)).toBe('old')
  })

  test('is not written under once its signer is out, though it does not list its signer', async () => {
    const team = await Team.create()
    const [admin] = await team.members('admin')
    const puppet = await team.stranger()
    await admin.add(puppet)
    await team.owner.add(admin, 'writer')
    const { operation } = puppet.sign(await (await puppet.hear(admin)).editor.create())
    await admin.hear(team.owner)
    const rotation = { ...operation.rotation, members: keyBytes(team.owner.id) }
    const planted = puppet.forge({ type: 'rotate', retires: new Uint8Array(0), rotation })
    await team.owner.take(...puppet.heard.values(), planted)
    expect(team.owner.roster.safetyOf(planted.id.slice(0, 16))).toBe('exposed')
  })

  test("cannot have a member who has not heard pass on another's secret, by copying its wraps", async () => {
    const team = await Team.create()
    const { owner } = team
    const [removed, unaware] = await team.members('writer', 'writer')
    const { rotation } = (await owner.remove(removed)).operation
    const copy = removed.forge({ type: 'rotate', retires: new Uint8Array(0), rotation })
    await unaware.take(copy)
    expect([unaware.roster.has(copy), unaware.keyring.holds(copy.id.slice(0, 16))]).toEqual([true, false])
  })

  test('with a member whose key is no curve point stops no removal', async () => {
    const team = await Team.create()
    const [admin, writer] = await team.members('admin', 'writer')
    const members = concat([new Uint8Array(32).fill(2), new Uint8Array(32)])
    await team.owner.take(admin.forge({ type: 'add', members, role: 'reader', shares: [] }))
    await team.owner.remove(admin)
    expect([team.owner.due, (await writer.hear(team.owner)).read(team.owner.write())]).toEqual([
      undefined,
      'x',
    ])
  })
})
