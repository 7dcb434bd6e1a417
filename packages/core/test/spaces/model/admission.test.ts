import { encode } from 'cborg'
import { describe, expect, test } from 'vitest'
import { concat } from '#core/base/bytes.ts'
import { keyBytes } from '#core/base/keys.ts'
import { hasValidProof, MAX_HOLDERS, parseLink, readEntry } from '#core/spaces/model/index.ts'
import { DOC, meet, Team } from './team.ts'

const lastOf = (member) => [...member.heard.values()].at(-1)

describe("a gateway's verdict", () => {
  test('refuses an ex-member and an ex-admin, whatever heads they name', async () => {
    const team = await Team.create()
    const gateway = team.owner
    const [removed, demoted, writer] = await team.members('admin', 'admin', 'writer')
    await gateway.remove(removed)
    await gateway.add(demoted, 'writer')
    const leaver = await demoted.fork()
    expect(gateway.verdict(await removed.do((it) => it.erase([DOC])))).toBe('forbidden')
    expect(gateway.verdict(await demoted.remove(writer))).toBe('stale')
    // It would undo all that its author did as an admin since those heads.
    expect(gateway.verdict(await leaver.leave())).toBe('stale')
  })

  test('enforces uses and expiry by its own roster and clock', async () => {
    const team = await Team.create()
    const gateway = team.owner
    const [once, brief] = [await gateway.invite(), await gateway.invite({ expiresInMs: 1000 })]
    const [first, second, slow] = [await team.joiner(once), await team.joiner(once), await team.joiner(brief)]
    expect([first, second, slow].map((it) => gateway.verdict(lastOf(it)))).toEqual([
      undefined,
      undefined,
      undefined,
    ])
    await gateway.hear(first)
    team.nowMs += 1000
    expect([first, second, slow].map((it) => gateway.verdict(lastOf(it)))).toEqual([
      undefined,
      'used-up',
      'expired',
    ])
  })

  test('waits for parents that it lacks, also those that made the author a member', async () => {
    const team = await Team.create()
    const gateway = await team.owner.fork()
    const [admin] = await team.members('admin')
    const joiner = await team.joiner(await admin.invite(), admin)
    const entries = [lastOf(admin), lastOf(joiner), await team.owner.add(admin, 'reader')]
    expect(entries.map((it) => gateway.verdict(it))).toEqual(['early', 'early', 'early'])
  })

  test.each(['remove', 'revoke'])(
    'has %s made again to spare a join, but a flood cannot put it off',
    async (way) => {
      const team = await Team.create()
      const gateway = team.owner
      const [admin, writer] = await team.members('admin', 'writer')
      const link = await gateway.invite({ uses: 100 })
      const verdicts = []
      for (let tries = 0; tries < 3; tries++) {
        await admin.hear(gateway)
        const entry = admin.sign(
          await (way === 'remove' ? admin.editor.remove(writer.id) : admin.editor.revoke(link.id)),
        )
        await gateway.hear(await team.joiner(link))
        verdicts.push(gateway.verdict(entry))
      }
      expect(verdicts).toEqual(['stale', 'stale', undefined])
    },
  )

  test('does not let an admin unseat another by ending the invitation as of before its join', async () => {
    const team = await Team.create()
    const gateway = team.owner
    const [admin] = await team.members('admin')
    const link = await gateway.invite({ role: 'admin' })
    const { operation } = admin.sign(await (await admin.hear(gateway)).editor.revoke(link.id))
    await gateway.hear(await team.joiner(link))
    expect(gateway.verdict(admin.forge({ ...operation, insists: true }))).toBe('stale')
  })

  test('turns back an add, a join and an invitation that a removal would undo', async () => {
    const team = await Team.create()
    const gateway = team.owner
    const [admin, reader] = await team.members('admin', 'reader')
    const second = await admin.fork()
    await gateway.remove(reader)
    await second.invite()
    expect(gateway.verdict(await admin.add(reader, 'writer'))).toBe('stale')
    expect(gateway.verdict(lastOf(second))).toBe('stale')
  })

  test('takes one rotation of the many that a leave sets off', async () => {
    const team = await Team.create()
    const gateway = team.owner
    const [leaver, ...writers] = await team.members('reader', 'writer', 'writer')
    await leaver.leave()
    await meet(gateway, leaver, ...writers)
    const [first, second] = [await writers[0].upkeep(), await writers[1].upkeep()]
    expect(gateway.verdict(first)).toBeUndefined()
    expect((await gateway.take(first)).verdict(second)).toBe('stale')
  })

  test('holds a space to its limit', async () => {
    const team = await Team.create()
    const { owner } = team
    const adding = (count) => {
      const members = concat(Array.from({ length: count }, () => team.crypto.randomBytes(32)))
      return owner.verdict(owner.forge({ type: 'add', members, role: 'reader', shares: [] }))
    }
    await owner.invite()
    expect([adding(MAX_HOLDERS - 2), adding(MAX_HOLDERS - 1)]).toEqual([undefined, 'full'])
  })
})

describe('what comes from outside', () => {
  test("a join's proof is good for its own author only", async () => {
    const team = await Team.create()
    const join = lastOf(await team.joiner(await team.owner.invite({ uses: 2 })))
    const copy = (await team.stranger()).sign(join.value)
    const check = (entry) => hasValidProof(team.crypto, team.descriptor.key, entry)
    expect([await check(join), await check(copy)]).toEqual([true, false])
  })

  test('a malformed entry is no entry, and a newer one is refused', async () => {
    const team = await Team.create()
    const read = (value) => readEntry(team.crypto, keyBytes(team.owner.id), encode(value))
    const none = new Uint8Array(0)
    expect(read([1, none, { type: 'leave' }])).toBeDefined()
    for (const value of [
      null,
      [1, none],
      [1, none, { type: 'leave' }, 0],
      [1, Uint8Array.of(1), { type: 'leave' }],
      [1, none, { type: 'leave', extra: 1 }],
      [1, none, { type: 'toString' }],
      [1, none, { type: 'add', members: none, role: 'owner', shares: [] }],
      [1, none, { type: 'rotate', retires: none, rotation: null }],
      [1, none, { type: 'erase', keys: ['s1b'] }],
      [1, none, { type: 'erase', keys: [team.descriptor.key] }],
    ]) {
      expect(read(value)).toBeUndefined()
    }
    expect(() => read([2, none, {}])).toThrow(expect.objectContaining({ code: 'UNSUPPORTED' }))
  })

  test('a mistyped invitation says so, and its error repeats none of it', async () => {
    const team = await Team.create()
    const { text, id } = await team.owner.invite()
    expect((await parseLink(team.crypto, ` #${text.toUpperCase()}\n`)).id).toBe(id)
    const typos = Array.from(
      text,
      (it, at) => text.slice(0, at) + (it === 'a' ? 'b' : 'a') + text.slice(at + 1),
    )
    for (const typo of [...typos, text.slice(0, -1), `${text}a`, undefined]) {
      const error = await parseLink(team.crypto, typo).catch((it) => it)
      expect(error).toMatchObject({ code: 'INVALID_KEY', message: expect.stringContaining('mistyped') })
      expect(error.message).not.toMatch(/[a-z2-7]{12}/)
    }
  })
})
