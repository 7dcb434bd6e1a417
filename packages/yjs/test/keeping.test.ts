import { describe, expect, test } from 'vitest'
import { MIB } from '#core/base/bytes.ts'
import { NOTES, startWorld } from './world.ts'

const codesOf = ({ errors }) => errors.map((it) => it.code)

/** A host, and a guest with a quota, who edit one doc. */
async function startRoom(quotaBytes, deviceOptions = {}) {
  const world = await startWorld()
  const host = await world.join(NOTES, undefined, { token: 'host', ...deviceOptions })
  host.text.insert(0, 'host')
  await world.flush(host)
  const guest = await world.join(NOTES, undefined, { token: `guest ${quotaBytes}`, ...deviceOptions })
  return { ...world, host, guest }
}

test('`saveStatus` follows an edit, also through a reload and in another provider', async () => {
  const { sim, gateways, run, until, join } = await startWorld()
  const ann = await join()
  const statuses = []
  ann.provider.on('save-status', (status) => statuses.push(status))
  expect([ann.provider.saveStatus, ann.provider.canWrite]).toEqual(['saved', true])
  ann.text.insert(0, 'a')
  expect(ann.provider.saveStatus).toBe('saving')
  await until(() => statuses.length === 2)
  const heal = sim.partition(gateways)
  await until(() => !ann.provider.synced)
  ann.text.insert(0, 'b')
  await until(() => statuses.at(-1) === 'offline')
  expect(statuses).toEqual(['saving', 'saved', 'offline'])

  await ann.device.restart('pagehide')
  const both = [ann.device.open(NOTES), ann.device.open(NOTES)].map((it) => it.provider)
  await run(Promise.all(both.map((it) => it.whenLoaded)))
  expect(both.map((it) => it.saveStatus)).toEqual(['offline', 'offline'])
  heal()
  await until(() => both.every((it) => it.saveStatus === 'saved'))
})

test('`canWrite` is false for an author that is no writer, and for a token that only reads', async () => {
  const { join } = await startWorld()
  const { device } = await join()
  const stranger = await join({ name: 'notes', writers: [device.node.peer.author] })
  const reader = await join(NOTES, undefined, { token: 'bob read' })
  expect([stranger.provider.canWrite, reader.provider.canWrite]).toEqual([false, false])
})

test.each([
  [{}, 'edits', [undefined]],
  [{}, 'reads', []],
  [{ pin: false }, 'edits', []],
  [{ pin: 'remote' }, 'reads', [undefined]],
  [{ expiresInMs: 3_600_000 }, 'edits', [expect.any(Number)]],
])('with %j, a provider that %s has the right pins once it has flushed', async (options, what, expiries) => {
  const { addDevice, run, flush } = await startWorld()
  const device = await addDevice()
  const editor = device.open(NOTES, undefined, options)
  if (what === 'edits') editor.text.insert(0, 'a')
  await flush(editor)
  expect((await run(device.node.peer.remotePins())).pins.map((it) => it.expires)).toEqual(expiries)
})

describe('a paste past the quota', () => {
  const PASTE = 'x'.repeat(4 * MIB)

  test.each(['in the same tab', 'after a reload'])(
    'is sent ever more slowly, and deleting it %s mends all',
    async (when) => {
      const { host, guest, run, until, advance, flush, join, logBytes } = await startRoom(2 * MIB)
      const { device } = guest
      guest.text.insert(4, PASTE)
      await until(() => guest.provider.saveStatus === 'refused')
      guest.text.insert(guest.text.length, ' guest')
      await expect(flush(guest)).rejects.toMatchObject({ code: 'QUOTA_EXCEEDED' })
      await advance(20_000)
      expect(device.node.peer.status().traffic.gateway.sent).toBeLessThan(6 * PASTE.length)
      expect([codesOf(guest), guest.provider.synced]).toEqual([['QUOTA_EXCEEDED'], true])

      if (when === 'after a reload') await device.restart('pagehide')
      const editor = device.editors()[0] ?? device.open(NOTES)
      await run(editor.provider.whenSynced)
      await until(() => editor.provider.saveStatus === 'refused')
      editor.text.delete(4, PASTE.length)
      editor.text.insert(editor.text.length, '!')
      await until(() => editor.provider.saveStatus === 'saved', 10_000)
      await until(() => `${host.text}` === 'host guest!')
      expect([`${(await join()).text}`, host.errors]).toEqual(['host guest!', []])
      expect(await logBytes(host)).toBeLessThan(10_000)
    },
  )

  test('leaves a gap among the entries, which is no sign of eviction to the host', async () => {
    const { host, guest, until, advance } = await startRoom(10_000)
    guest.text.insert(4, 'x'.repeat(50_000))
    await until(() => guest.provider.saveStatus === 'refused')
    guest.text.insert(0, '!')
    await advance(5000)
    const second = host.device.open(NOTES)
    await advance(5000)
    expect([second.provider.synced, second.errors]).toEqual([true, []])
  })

  test('that reaches the host directly is not shown, and harms nothing that the host writes', async () => {
    const { host, guest, until, advance, flush, join } = await startRoom(10_000, { direct: true })
    await until(() => host.device.node.engine.pool.connections(guest.device.node.id).length > 0)
    await advance(5000)
    const log = await host.device.node.peer.openLog({ ...NOTES, compactable: true }, { wait: 'none' })
    guest.text.insert(4, 'x'.repeat(50_000))
    await until(() => log.entries.some((it) => it.pending))
    host.text.insert(host.text.length, '!')
    guest.destroy()
    await flush(host)
    await advance(120_000)
    expect([`${host.text}`, `${(await join()).text}`, host.errors]).toEqual(['host!', 'host!', []])
  })

  test('that the host took and built on with no gateway is sent by the host', async () => {
    const { sim, gateways, host, guest, until, advance, join } = await startRoom(10_000, { direct: true })
    await until(() => host.device.node.engine.pool.connections(guest.device.node.id).length > 0)
    await advance(5000)
    const heal = sim.partition(gateways)
    await until(() => !host.provider.synced)
    guest.text.insert(4, 'x'.repeat(50_000))
    await until(() => host.text.length > 4)
    host.text.insert(host.text.length, '!')
    guest.device.node.crash()
    heal()
    const newcomer = await join()
    await until(() => `${newcomer.text}` === `${host.text}`, 300_000)
  })
})

test('a doc of 4.6 MB that is rewritten again and again under a quota of 10 MiB stays editable', async () => {
  const { guest, run, until, join } = await startRoom(10 * MIB)
  for (const letter of 'abc') {
    guest.text.delete(0, guest.text.length)
    guest.text.insert(0, letter.repeat(4_600_000))
    await until(() => guest.provider.saveStatus === 'saved')
  }
  guest.text.insert(0, '!')
  await until(() => guest.provider.saveStatus === 'saved')
  expect((await run(guest.device.node.peer.remotePins())).used).toBeGreaterThan(4_600_000)
  expect(`${(await join()).text}` === `!${'c'.repeat(4_600_000)}`).toBe(true)
})

test('an editor whose quota is full of its own old edits makes room by deleting', async () => {
  const { host, guest, until } = await startRoom(20_000)
  for (let n = 0; n < 5; n++) {
    guest.text.insert(4, 'x'.repeat(5000))
    await until(() => guest.provider.saveStatus !== 'saving')
  }
  expect(guest.provider.saveStatus).toBe('refused')
  guest.text.delete(4, guest.text.length - 4)
  guest.text.insert(4, ' guest')
  await until(() => guest.provider.saveStatus === 'saved' && `${host.text}` === 'host guest')
})
