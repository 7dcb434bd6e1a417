import { describe, expect, test } from 'vitest'
import { PULL } from '#core/live/sync/protocol.ts'
import { ROOM, stage } from '../stage.ts'

const refusal = (words) => ({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(words) })

describe.each([
  ['createDoc', 'openDoc', (doc) => doc.update({ a: 1 })],
  ['createLog', 'openLog', (log) => log.append(1)],
])('%s and %s', (create, open, write) => {
  test.each([undefined, null, ''])('refuse a protection that is named and is %j', async (unset) => {
    const { peer } = await (await stage()).leaf()
    for (const name of ['password', 'writers']) {
      await expect(peer[open]({ ...ROOM, [name]: unset })).rejects.toMatchObject(refusal(name))
    }
    for (const name of ['encrypt', 'writers']) {
      await expect(peer[create]({ [name]: unset })).rejects.toMatchObject(refusal(name))
    }
    expect(peer.cache.entries()).toEqual([])
  })

  test('refuse a protection in a place where it would protect nothing', async () => {
    const { peer } = await (await stage()).leaf()
    await expect(peer[create]({ password: 'x' })).rejects.toMatchObject(refusal('password'))
    await expect(peer[open](ROOM, { password: 'x' })).rejects.toMatchObject(refusal('password'))
    await expect(peer[open]({ ...ROOM, encrypt: true })).rejects.toMatchObject(refusal('encrypt'))
  })

  test('give a handle whose every call refuses an unknown option', async () => {
    const { leaf, run } = await stage()
    const handle = await run((await leaf()).peer[open](ROOM))
    const id = await run(write(handle))
    if (id) await run(handle.remove(id))
    const calls = {
      ...(id ? { append: [1], remove: [id], loadOlder: [1], compact: [1] } : { update: [{}] }),
      broadcast: [1],
      on: ['change', () => {}],
      subscribe: [() => {}],
      flush: [],
      close: [],
    }
    for (const [name, args] of Object.entries(calls)) {
      const call = async () => handle[name](...args, { to: 'ann' })
      await expect(call(), name).rejects.toMatchObject(refusal('"to"'))
    }
    expect(() => handle.presence.set(1, { to: 'ann' })).toThrow('"to"')
    // As callbacks, they are handed other things.
    ;[1, 2].forEach(handle.broadcast)
    await run(handle.close(new Event('pagehide')))
  })

  /** A leaf with no copy of a room that the gateway has. Its requests for the content are never answered. */
  async function stalled() {
    const it = await stage()
    const [writer, reader] = [await it.leaf(), await it.leaf()]
    await it.run(write(await it.run(writer.peer[open](ROOM))))
    await it.run(writer.peer.flush())
    const { wire } = reader.engine
    const request = wire.request.bind(wire)
    const stall = { count: 0, end: () => (wire.request = request) }
    wire.request = (to, asked, message, options) => {
      if (asked !== PULL) return request(to, asked, message, options)
      stall.count++
      return new Promise((_, reject) =>
        options.signal.addEventListener('abort', () => reject(options.signal.reason)),
      )
    }
    return { ...it, reader, stall }
  }

  test('time out if the read stalls, and show no empty room', async () => {
    const { reader, stall, run } = await stalled()
    await expect(run(reader.peer[open](ROOM))).rejects.toMatchObject({ code: 'TIMEOUT' })
    expect((await run(reader.peer[create]())).live).toBe(false)
    stall.end()
    expect((await run(reader.peer[open](ROOM))).found).toBe(true)
  })

  test('reject if the gateway is lost in the middle of a read', async () => {
    const { reader, stall, gateway, run, until } = await stalled()
    const opening = reader.peer[open](ROOM)
    await until(() => stall.count > 0)
    gateway.crash()
    await expect(run(opening)).rejects.toMatchObject({ code: 'OFFLINE' })
  })

  test('do not say that a room is empty until a gateway has', async () => {
    const { sim, leaf, run, until } = await stage()
    const node = await leaf()
    const heal = sim.partition([node])
    const room = await run(node.peer[open](ROOM))
    const once = await run(node.peer[open](ROOM, { subscribe: false }))
    expect([room.found, once.found]).toEqual([undefined, undefined])
    heal()
    await until(() => room.live)
    expect([room.found, (await run(node.peer[open](ROOM, { subscribe: false }))).found]).toEqual([
      false,
      false,
    ])
  })
})
