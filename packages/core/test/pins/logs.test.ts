import { expect, test } from 'vitest'
import { storageKey } from '#core/base/keys.ts'
import { CACHED, PIN, REMOTE, stage } from './stage.ts'

const CHAT = { name: 'chat', writers: 'anyone' }
const valuesOf = (log) => log.entries.map((it) => it.value)

test('a pinned log and an encrypted doc stay whole through churn and a lost gateway', async () => {
  const { run, leaf, churn, advance, listed, homesOf } = await stage({ gateways: 4, budget: 600_000 })
  const ann = await leaf('ann')
  const log = await run(ann.createLog({ writers: 'anyone', encrypt: true, ...PIN }))
  const doc = await run(ann.createDoc({ writers: 'anyone', encrypt: true, ...PIN }))
  for (const n of [1, 2, 3]) await run(log.append(n))
  await run(doc.update({ said: 'hello' }))
  await run(ann.flush())
  expect(await listed(ann)).toEqual([doc.key, log.key].map(storageKey))
  await run(ann.stop())
  homesOf(storageKey(log.key))[0].crash()
  await advance(20_000)
  await churn()

  const reader = await leaf()
  expect(valuesOf(await run(reader.openLog(log.key)))).toEqual([1, 2, 3])
  expect((await run(reader.openDoc(doc.key))).state).toEqual({ said: 'hello' })
})

test('pinning a log that is open at its newest entries keeps all of it, and fetches no more', async () => {
  const { run, leaf, bytes } = await stage()
  const writer = await leaf()
  const log = await run(writer.openLog(CHAT, CACHED))
  for (let n = 0; n < 50; n++) await run(log.append(bytes(2000)))
  await run(writer.flush())
  const ann = await leaf('ann')
  expect((await run(ann.openLog(CHAT, { last: 2, ...PIN }))).entries).toHaveLength(2)
  expect((await run(ann.remotePins())).used).toBeGreaterThan(100_000)
  expect(ann.status().traffic.gateway.received).toBeLessThan(20_000)
})

test('a pinned log refuses the entry that outgrows its quota, and takes one that is smaller than it frees', async () => {
  const { run, leaf, bytes, codeOf } = await stage()
  const ann = await leaf('ann 6500')
  const log = await run(ann.createLog({ writers: 'anyone', compactable: true, ...PIN }))
  const stored = async () => (await run((await leaf()).openLog(log.key))).entries.length
  for (const _ of [1, 2]) await run(log.append(bytes(2000)))
  await run(ann.flush())
  await run(log.append(bytes(2000)))
  expect([await codeOf(ann.flush()), await stored()]).toEqual(['QUOTA_EXCEEDED', 2])
  await run(log.compact(bytes(3000)))
  expect([await codeOf(ann.flush()), await stored()]).toEqual([undefined, 1])
  await run(ann.unpin(log.key, REMOTE))

  const capped = await run(ann.createLog({ writers: 'anyone', maxEntries: 2, ...PIN }))
  for (let n = 0; n < 5; n++) {
    await run(capped.append(bytes(2000)))
    expect(await codeOf(ann.flush())).toBeUndefined()
  }
})
