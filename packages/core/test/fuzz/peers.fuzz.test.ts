import { expect, onTestFinished, test } from 'vitest'
import { equalBytes } from '#core/base/bytes.ts'
import { SeedmeshError } from '#core/base/errors.ts'
import { encodeKey } from '#core/base/keys.ts'
import { UPDATE } from '#core/live/sync/protocol.ts'
import { nodeCrypto } from '../../../node/src/crypto.ts'
import { Simulation } from '../sim/index.ts'
import { anyBody, damaged, METHODS } from './garbage.ts'
import { runs, SEED, TIMEOUT_MS } from './runs.ts'

// Whole peers on the simulated network, so that an address in a fuzzed message reaches no real socket.

const AS_IS = { encode: (bytes) => bytes, decode: (bytes) => bytes }
const REPEAT = `Repeat with FUZZ_SEED=${SEED}`

/** Two gateways, and a leaf that has written a blob and a doc. */
async function populate() {
  const sim = new Simulation({ seed: SEED })
  const [gateway, member] = await sim.startGateways(2)
  const leaf = await sim.startLeaf(gateway)
  const bytes = sim.chance.bytes(300_000)
  const blobKey = await sim.run(leaf.peer.put(bytes))
  const doc = await sim.run(leaf.peer.createDoc({ writers: [leaf.peer.author] }))
  await sim.run(doc.update({ field: 'value' }).then(() => leaf.peer.flush()))
  await sim.clock.advance(5000)
  const absent = ['blob', 'doc'].map((kind) => encodeKey(kind, sim.chance.bytes(32)))
  const charter = await leaf.engine.cache.read(doc.key, 'charter')
  const dictionary = [
    [/^(key|held|dropped|present|absent|subject)$/, [blobKey, doc.key, doc.key, ...absent, leaf.id]],
    [/peer|gateway|from/i, [gateway.id, member.id, leaf.id]],
    [/address|listener|^ip$/i, [gateway.address, member.address, '/ip4/11.9.9.9/tcp/1/ws', '11.9.9.9']],
    [/^charter$/, [charter]],
  ]
  return { sim, gateway, member, leaf, bytes, blobKey, doc, dictionary }
}

/** Every stored byte, by key and part. */
async function contents({ engine: { cache } }) {
  const parts = { used: cache.usedBytes }
  for (const { key, pinned } of [...cache.entries()]) {
    for (const name of (await cache.parts(key)).keys()) {
      parts[`${key} ${pinned} ${name}`] = nodeCrypto.sha256Sync(await cache.read(key, name)).join()
    }
  }
  return parts
}

/** A handler that throws anything but a SeedmeshError has met an input that it did not expect. */
function surprises(sim) {
  return sim.warnings.filter(({ fields }) => fields.err && !(fields.err instanceof SeedmeshError))
}

test.each([
  ['a gateway', 'a leaf'],
  ['a gateway', 'another gateway'],
  ['a leaf', 'another leaf'],
  ['a leaf', 'its gateway'],
])(
  '%s answers every fuzzed request from %s, keeps its store as it was, and serves on',
  async (to, from) => {
    const { sim, gateway, member, leaf, bytes, blobKey, doc, dictionary } = await populate()
    const target = to === 'a gateway' ? gateway : leaf
    const sender = from.endsWith('leaf')
      ? await sim.startLeaf(gateway)
      : from === 'its gateway'
        ? gateway
        : member
    await sim.run(sender.peer.network.dial(target.id))
    const [[, updates]] = await signedUpdates(leaf, doc.key)
    dictionary.push([/^updates$/, [updates]])
    const before = await sim.run(contents(target))

    const outcomes = new Set()
    for (let batch = runs(400, 20) / 20; batch > 0; batch--) {
      const requests = Array.from({ length: 20 }, async () => {
        const method = sim.chance.pick([...METHODS, UPDATE])
        const body = anyBody(sim.chance, method.request, dictionary)
        const unchecked = {
          ...method,
          request: AS_IS,
          reply: AS_IS,
          maxRequestBytes: Number.POSITIVE_INFINITY,
        }
        const request = sender.engine.wire.request(target.id, unchecked, body, { dial: true, timeoutMs: 1e6 })
        outcomes.add(await request.then(() => 'ok').catch((error) => error.code))
      })
      await sim.run(Promise.all(requests), 120_000)
    }
    // Uploads that were begun and never finished are kept for a while.
    await sim.clock.advance(15 * 60_000)

    expect([...outcomes], REPEAT).toEqual(expect.arrayContaining(['ok', 'INVALID_ARGUMENT', 'INVALID_KEY']))
    expect(surprises(sim), REPEAT).toEqual([])
    expect(await sim.run(contents(target)), REPEAT).toEqual(before)
    const { peer } = await sim.startLeaf(gateway)
    expect(equalBytes(await sim.run(peer.get(blobKey)), bytes), REPEAT).toBe(true)
    expect((await sim.run(peer.openDoc(doc.key))).state, REPEAT).toEqual({ field: 'value' })
  },
  TIMEOUT_MS,
)

async function signedUpdates({ engine: { cache } }, key) {
  const names = [...(await cache.parts(key)).keys()].filter((name) => name !== 'charter')
  return Promise.all(names.map(async (name) => [name, await cache.read(key, name)]))
}

test(
  'while replies are fuzzed, every call ends with the right result or a SeedmeshError, and all is well afterwards',
  async () => {
    const { sim, gateway, bytes, blobKey, doc, dictionary } = await populate()
    let fuzzing = true
    for (const method of METHODS) {
      const { reply } = method
      onTestFinished(() => void Object.assign(method, { reply }))
      const encode = (message) => {
        const draw = fuzzing ? sim.chance.random() : 1
        if (draw < 0.15) return anyBody(sim.chance, reply, dictionary)
        return draw < 0.3 ? damaged(sim.chance, reply.encode(message)) : reply.encode(message)
      }
      method.reply = { decode: reply.decode, encode }
    }
    const calls = [
      async (peer) => expect(equalBytes(await peer.get(blobKey), bytes)).toBe(true),
      async (peer) => {
        // An older state is still a true one: no signature can show that something was held back.
        expect([{}, { field: 'value' }]).toContainEqual((await peer.openDoc(doc.key)).state)
      },
      (peer) => peer.put(sim.chance.bytes(sim.chance.pick([10, 70_000]))),
      (peer) => peer.diagnose(),
    ]

    const outcomes = new Set()
    for (let round = runs(15, 500); round > 0; round--) {
      const visitor = await sim.addLeaf(gateway)
      const results = await sim.run(Promise.allSettled(calls.map((call) => call(visitor.peer))))
      for (const { status, reason } of results) {
        if (reason && !(reason instanceof SeedmeshError)) throw new Error(REPEAT, { cause: reason })
        outcomes.add(status)
      }
      await sim.run(visitor.stop())
    }
    fuzzing = false
    await sim.clock.advance(60_000)

    expect(outcomes.size, REPEAT).toBe(2)
    expect(surprises(sim), REPEAT).toEqual([])
    const { peer } = await sim.startLeaf(gateway)
    for (const call of calls) await sim.run(call(peer))
  },
  TIMEOUT_MS,
)
