import { base32 } from 'multiformats/bases/base32'
import { expect, test } from 'vitest'
import { concat } from '#core/base/bytes.ts'
import { SeedmeshError } from '#core/base/errors.ts'
import { reconcile } from '#core/base/reconcile.ts'
import { parseDescriptor } from '#core/live/model/descriptor.ts'
import { signUpdate } from '#core/live/model/update.ts'
import { encodePatch } from '#core/live/model/value-codec.ts'
import { UPDATE } from '#core/live/sync/protocol.ts'
import { damaged, noise } from '../fuzz/garbage.ts'
import { runs, SEED, TIMEOUT_MS } from '../fuzz/runs.ts'
import { Chance } from '../sim/chance.ts'
import { crypto, DESCRIPTOR, hash, pagesOf, parse, replicaOf, SIGNERS, signed, stateOf } from './samples.ts'
import { stage } from './stage.ts'

const FIRST = {
  text: 'héllo',
  list: [1, -2.5, null, { deep: true }],
  bytes: Uint8Array.of(1, 2),
  gone: undefined,
}
const PAGES = pagesOf(replicaOf([await signed(FIRST, 1), await signed({ text: 'later' }, 2)]))
const fuzz = (name, body) => test(`${name} (seed ${SEED})`, () => body(new Chance(SEED)), TIMEOUT_MS)
const onlyOurs = (error) => void expect(error).toBeInstanceOf(SeedmeshError)

fuzz('a damaged write is refused, or is one of the genuine ones', async (chance) => {
  const genuine = new Set(PAGES.map(String))
  for (let run = runs(1500, 10); run > 0; run--) {
    let updates = []
    try {
      updates = parse([chance.random() < 0.05 ? noise(chance) : damaged(chance, concat(PAGES))])
    } catch (error) {
      onlyOurs(error)
    }
    for (const update of updates) {
      if (!genuine.has(String(update.bytes))) expect(await update.verify(crypto, DESCRIPTOR)).toBe(false)
    }
  }
})

fuzz('whatever a writer signs is refused, or can be read by every peer', async (chance) => {
  const changes = encodePatch(FIRST)
  const believing = { ...crypto, verify: async () => true }
  const signer = { publicKey: SIGNERS[0].publicKey, sign: async () => new Uint8Array(64) }
  let accepted = 0
  for (let run = runs(1000, 10); run > 0; run--) {
    const { name, value } = chance.pick(changes)
    const change =
      chance.random() < 0.2 ? { name: damaged(chance, name), value } : { name, value: damaged(chance, value) }
    const update = await signUpdate(hash, signer, DESCRIPTOR.key, 1, [change]).catch(onlyOurs)
    if (!update || !(await update.verify(believing, DESCRIPTOR))) continue
    accepted++
    expect(() => encodePatch(Object.fromEntries(stateOf(replicaOf([update.bytes]))))).not.toThrow()
  }
  expect(accepted).toBeGreaterThan(0)
})

fuzz('a damaged descriptor is refused, and no summary makes a comparison hang', async (chance) => {
  const replica = replicaOf(PAGES)
  for (let run = runs(500, 5); run > 0; run--) {
    const bytes = damaged(chance, DESCRIPTOR.bytes)
    if (String(bytes) !== String(DESCRIPTOR.bytes))
      expect(parseDescriptor(crypto, DESCRIPTOR.key, bytes)).toBeUndefined()
    let asked = 0
    const lie = async () => {
      expect(++asked).toBeLessThanOrEqual(8)
      return chance.random() < 0.9
        ? concat(Array(2).fill(concat([Uint8Array.of(255), chance.bytes(128)])))
        : noise(chance)
    }
    await reconcile(replica.updates.values(), false, lie).catch(onlyOurs)
  }
})

fuzz(
  "damaged writes on the wire leave a gateway's store and its subscribers as they were",
  async (chance) => {
    const { leaf, open, run, gateway, commit } = await stage({ crypto })
    const node = await leaf()
    const doc = await open(node, { name: 'sample', writers: 'anyone' })
    await commit(node, doc, { mine: 1 })
    const parts = await gateway.engine.cache.parts(doc.key)
    const page = await signed(FIRST, 1)
    for (let left = runs(150, 100); left > 0; left--) {
      const updates = damaged(chance, page)
      if (String(updates) === String(page)) continue
      await run(node.engine.wire.request(gateway.id, UPDATE, { key: doc.key, updates })).catch((error) =>
        expect(error.code).toBe('INVALID_ARGUMENT'),
      )
    }
    expect(await gateway.engine.cache.parts(doc.key)).toEqual(parts)
    expect([(await open(gateway, doc.key)).state, doc.live]).toEqual([{ mine: 1 }, true])
  },
)

fuzz('a damaged stored part gives no wrong value, and no crash', async (chance) => {
  const { sim, open, run } = await stage({ gateways: 0 })
  const node = await sim.addLeaf([])
  for (let left = runs(60, 200); left > 0; left--) {
    const doc = await open(await node.start({ keepStore: false }))
    await run(doc.update(FIRST))
    const { cache } = node.engine
    const part = chance.pick([...(await cache.parts(doc.key)).keys()])
    const bytes = damaged(chance, await cache.read(doc.key, part))
    // Now and then the name is made to match, so that the parser itself meets the damage.
    const renamed = part !== 'charter' && chance.random() < 0.5
    const name = renamed ? `u${base32.baseEncode(hash(bytes).subarray(0, 15))}` : part
    await run(cache.write(doc.key, { cause: { kind: 'update' }, delete: [part], put: [[name, bytes]] }))
    const again = await open(await node.start()).catch(onlyOurs)
    if (again && !renamed) expect([doc.state, {}]).toContainEqual(again.state)
  }
})
