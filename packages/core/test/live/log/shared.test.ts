// What logs get from the engine that they share with docs.
import { expect, test } from 'vitest'
import { ref } from 'vue'
import { storageKey } from '#core/base/keys.ts'
import { UPDATE } from '#core/live/sync/protocol.ts'
import { nodeCrypto } from '../../../../node/src/crypto.ts'
import { secondImplementation } from '../client/second-implementation.ts'
import { seen, spy } from '../presence/spy.ts'
import { codesOf, holds, record } from '../stage.ts'
import { CHAT, logStage, values } from './stage.ts'

test.each([CHAT, { ...CHAT, password: 'secret' }])(
  "presence and broadcast cross gateways in %o, in Vue's ref() too, and stay while a window grows",
  async (target) => {
    const { gateways, member, commit, run, until, advance } = await logStage({ gateways: 4 })
    const [ann, annNode] = await member(target)
    await commit(ann, 1, 2, 3)
    const { value: bob } = ref((await member(target, { last: 1 }, { at: gateways[3] }))[0])
    const [fromAnn, messages, events] = [spy(annNode), record(bob, 'message'), record(bob, 'presence')]
    ann.presence.set('typing')
    await until(() => seen(bob).length === 1, 1000)
    ann.broadcast('waving')
    await run(bob.loadOlder(5))
    await advance(1000)
    expect([values(bob), events.length, seen(bob)]).toEqual([[1, 2, 3], 1, ['typing']])
    expect(messages).toEqual([{ peerId: annNode.id, author: annNode.peer.author, value: 'waving' }])
    expect(Buffer.concat(fromAnn.signals()).includes('typing')).toBe(!target.password)
  },
)

test('an evicted log is not found, and reading it leaves nothing', async () => {
  const { gateway, member, open, commit, run, advance } = await logStage({ gateway: { pins: { quota: 0 } } })
  const [log, writer] = await member()
  expect(log.found).toBe(false)
  await commit(log, 1)
  const [other, otherNode] = await member(CHAT, { last: 1 })
  expect([log.found, other.found]).toEqual([true, true])
  await run(Promise.all([writer.stop(), otherNode.stop()]))
  await advance(1000)
  await run(gateway.peer.forget(log.key))
  const [again, reader] = await member()
  expect([again.found, again.live]).toEqual([false, true])
  await run(again.close())
  await advance(1000)
  expect([holds(gateway, log.key), holds(reader, log.key)]).toEqual([false, false])
  await expect(open(reader, log.key)).rejects.toMatchObject({ code: 'NOT_FOUND' })
})

test('an encrypted log takes an entry of the second implementation, but none by an outsider, and none that was moved', async () => {
  const { gateway, leaf, open, run, advance } = await logStage({ crypto: nodeCrypto })
  const [node, other] = [await leaf(), await leaf()]
  const log = await run(node.peer.createLog({ writers: 'anyone', encrypt: true }))
  await open(other, log.key)
  const [second, errors] = [secondImplementation(log.key), record(log, 'error')]
  const [ANN, EVE] = [1, 2].map((n) => new Uint8Array(32).fill(n))
  const label = (n) => `aaaaaaaaaa${n}`
  const seal = (n) => second.sealEntry(label(n), n, ANN, new Uint8Array(12).fill(n))
  const updates = Buffer.concat([
    second.write(label(1), seal(1), ANN, { timestamp: 1 }),
    second.write(label(2), seal(2), ANN, { timestamp: 2, cosignerSeed: null }),
    second.write(label(3), seal(3), ANN, { timestamp: 3, cosignerSeed: EVE }),
    second.write(label(4), seal(1), ANN, { timestamp: 4 }),
    second.write(label(5), seal(5), EVE, { timestamp: 5 }),
  ])
  await run(other.engine.wire.request(gateway.id, UPDATE, { key: storageKey(log.key), updates }))
  await advance(1000)
  expect(values(log)).toEqual([1])
  await advance(1)
  expect(codesOf(errors)).toEqual(['INVALID_ARGUMENT'])
  await expect(open(await leaf(), storageKey(log.key))).rejects.toMatchObject({ code: 'INVALID_KEY' })
})
