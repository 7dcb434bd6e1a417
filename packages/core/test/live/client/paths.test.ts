import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { HOUR_MS, record, stage } from '../stage.ts'

/** Peers that have one doc open, and can write while they are cut off from each other. */
async function team(count, { encrypt = false, seed = 1 } = {}) {
  const world = await stage({ seed })
  const { sim, run, advance, open, leaf } = world
  const nodes = []
  while (nodes.length < count) nodes.push(await leaf())
  const docs = [await run(nodes[0].peer.createDoc({ writers: 'anyone', encrypt }))]
  await run(docs[0].flush())
  for (const node of nodes.slice(1)) docs.push(await open(node, docs[0].key))
  const settle = async () => {
    for (const doc of docs) await run(doc.flush())
    await advance(500)
  }
  return {
    ...world,
    nodes,
    docs,
    settle,
    /** Runs the writes in this order in time, none of them seeing another peer's. */
    async apart(...writes) {
      await settle()
      const heal = sim.partition([world.gateway])
      for (const write of writes) await run(write()).then(() => advance(5))
      heal()
      await settle()
    },
    /** What all of them show, and a newcomer too. */
    async agreed() {
      const { state } = await open(await leaf(), docs[0].key)
      for (const doc of docs) expect(JSON.stringify(doc.state)).toBe(JSON.stringify(state))
      return state
    },
  }
}

describe.each([
  ['a plain doc', false],
  ['an encrypted doc', true],
])('in %s', (_, encrypt) => {
  test('writes to different paths all survive, also when both made the parent', async () => {
    const { docs, apart, agreed } = await team(2, { encrypt })
    const [a, b] = docs
    await apart(
      () => a.set(['cards', 'x', 'title'], 'Plan'),
      () => b.set(['cards', 'x', 'done'], true),
      () => b.set(['cards', 'y'], { title: 'Ship', done: false }),
    )
    await apart(
      () => a.set(['cards', 'y', 'title'], 'Ship it'),
      () => b.set(['cards', 'y', 'done'], undefined),
    )
    expect(await agreed()).toEqual({ cards: { x: { title: 'Plan', done: true }, y: { title: 'Ship it' } } })
  })

  test('a write to a parent replaces what is older under it, even with the same value, and nothing newer', async () => {
    const { docs, run, apart, agreed } = await team(2, { encrypt })
    const [a, b] = docs
    await run(a.update({ card: { title: 'Plan' } }))
    await apart(
      () => b.set(['card', 'older'], 1),
      () => b.set(['card', 'newer'], 2),
      () => a.update({ card: { title: 'Plan' } }),
      () => b.set(['card', 'newer'], 2),
    )
    expect(await agreed()).toEqual({ card: { title: 'Plan', newer: 2 } })
  })

  const makings = {
    'with its field': (doc) => doc.update({ cards: { x: { title: 'Old' } } }),
    whole: (doc) => doc.set(['cards', 'x'], { title: 'Old' }),
    'by a path through it': (doc) => doc.set(['cards', 'x', 'title'], 'Old'),
  }
  const deletions = {
    itself: (doc) => doc.set(['cards', 'x'], undefined),
    'with its field': (doc) => doc.update({ cards: undefined }),
    'by a parent that leaves it out': (doc) => doc.update({ cards: {} }),
  }

  test.each(Object.keys(makings))(
    'a later edit does not bring back a deleted card that was made %s',
    async (made) => {
      for (const remove of Object.values(deletions)) {
        const { docs, run, apart, agreed, settle } = await team(2, { encrypt })
        const [a, b] = docs
        await run(makings[made](a))
        await apart(
          () => remove(a),
          () => b.set(['cards', 'x', 'done'], true),
        )
        expect((await agreed()).cards?.x).toBeUndefined()
        await run(b.set(['cards', 'x', 'title'], 'New'))
        await settle()
        expect(await agreed()).toEqual({ cards: { x: { title: 'New' } } })
      }
    },
  )

  test('a later edit of a deleted card leaves alone the one that has taken its name', async () => {
    const { docs, run, apart, agreed } = await team(2, { encrypt })
    const [a, b] = docs
    await run(a.set(['cards', 'x'], { title: 'Old' }))
    await apart(
      () => a.set(['cards', 'x'], undefined),
      () => a.set(['cards', 'x'], { title: 'New' }),
      () => a.set(['cards', 'x', 'title'], 'Newer'),
      () => b.set(['cards', 'x', 'title'], 'Stale'),
    )
    expect(await agreed()).toEqual({ cards: { x: { title: 'Newer' } } })
  })

  const key = fc.constantFrom('a', 'b')
  const value = fc.oneof(
    fc.constant(undefined),
    fc.nat(3),
    fc.dictionary(key, fc.oneof(fc.nat(3), fc.dictionary(key, fc.nat(3)))),
  )
  const write = fc.record({
    path: fc.array(key, { minLength: 1, maxLength: 3 }),
    value,
    byUpdate: fc.boolean(),
  })
  const perform = (doc, { path, value, byUpdate }) =>
    (byUpdate && path.length === 1 ? doc.update({ [path[0]]: value }) : doc.set(path, value)).then(
      () => true,
      (error) => expect(error.message).toMatch(/not an object/),
    )

  test("one peer's writes do what they would to a plain object, whether or not it awaits them", async () => {
    const { run, open, leaf, nodes } = await team(1)
    const reader = await leaf()
    const batches = fc.array(fc.array(write, { maxLength: 8, size: 'max' }), { maxLength: 6 })
    const property = fc.asyncProperty(batches, async (batches) => {
      const doc = await run(nodes[0].peer.createDoc({ encrypt }))
      const model = {}
      for (const batch of batches) {
        await run(Promise.all(batch.map((it) => perform(doc, it))))
        for (const it of batch) assign(model, it.path, structuredClone(it.value))
        expect(doc.state).toEqual(model)
      }
      await run(doc.flush())
      const read = await open(reader, doc.key)
      expect(read.state).toEqual(model)
      await run(Promise.all([doc.close(), read.close()]))
    })
    await fc.assert(property, { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 4000) / 100 })
  })

  test('replicas agree after any writes made apart, and each has told its app', async () => {
    const rounds = fc.array(fc.array(fc.tuple(fc.nat(2), write), { maxLength: 10, size: 'max' }), {
      minLength: 3,
      maxLength: 4,
    })
    const property = fc.asyncProperty(fc.nat(), rounds, async (seed, rounds) => {
      const { docs, apart, agreed } = await team(3, { encrypt, seed })
      const told = []
      for (const [at, doc] of docs.entries()) doc.subscribe((state) => Object.assign(told, { [at]: state }))
      for (const round of rounds)
        await apart(
          ...round.map(
            ([who, it]) =>
              () =>
                perform(docs[who], it),
          ),
        )
      const state = await agreed()
      expect(told).toEqual([state, state, state])
    })
    await fc.assert(property, { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 4000) / 400 })
  })
})

/** What `set` means when there is one writer. */
function assign(object, [key, ...rest], value) {
  if (typeof object !== 'object') return
  if (rest.length === 0)
    return value === undefined ? delete object[key] : Object.assign(object, { [key]: value })
  if (value !== undefined) object[key] ??= {}
  assign(object[key], rest, value)
}

test('a change names its field, and what it leaves alone keeps its identity', async () => {
  const { member, run } = await stage()
  const [doc, { peer }] = await member()
  await run(Promise.all(['x', 'y'].map((id) => doc.set(['cards', id, 'tags'], [id]))))
  const { state } = doc
  const changes = record(doc, 'change')
  await run(doc.set(['cards', 'x', 'tags'], ['x']))
  await run(doc.set(['nowhere', 'x'], undefined))
  expect(doc.state).toBe(state)

  await run(doc.set(['cards', 'x', 'done'], true))
  expect(changes).toEqual([['cards']])
  expect(doc.get('cards').y).toBe(state.cards.y)
  expect(doc.state.cards.x.tags).toBe(state.cards.x.tags)
  expect(Object.isFrozen(doc.state.cards.x)).toBe(true)
  expect(doc.meta('cards')).toMatchObject({ author: peer.author, pending: true })
  await run(doc.flush())
  expect(doc.meta('cards').pending).toBe(false)
})

test("any text is only a name, also one that is spelled like a path's entry", async () => {
  const { docs, run, settle, agreed } = await team(1)
  const [doc] = docs
  const odd = '\uffff["cards","0x"]'
  await run(
    Promise.all([doc.set(['__proto__', '__proto__', ''], 1), doc.update({ [odd]: [0, 0, 'forged'] })]),
  )
  await settle()
  expect(JSON.stringify(await agreed())).toBe(
    `{"__proto__":{"__proto__":{"":1}},${JSON.stringify(odd)}:[0,0,"forged"]}`,
  )
})

test.each([
  ['text', 'cards.x', /list of names/],
  ['no names', [], /list of names/],
  ['a missing id', ['cards', undefined], /list of names/],
  ['too many names', Array(33).fill('a'), /32 names/],
  ['half of a surrogate pair', ['cards', '\ud800'], /surrogate/],
  ['a way through a list', ['list', '0'], /"list" is a list/],
  ['a way through text', ['title', 'x', 'y'], /"title" is not an object/],
])('a path with %s is refused, and changes nothing', async (_, path, message) => {
  const { member, run } = await stage()
  const [doc] = await member()
  await run(doc.update({ list: [1], title: 'Plan' }))
  await expect(run(doc.set(path, 1))).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringMatching(message),
  })
  expect(doc.state).toEqual({ list: [1], title: 'Plan' })
})

test('deleting frees the bytes under a path, and making it again and again takes no more entries', async () => {
  const { member, run, gateway } = await stage()
  const [doc] = await member()
  const cycle = async (times) => {
    for (let n = 0; n < times; n++) {
      await run(doc.set(['cards', 'x', 'text'], 'x'.repeat(10_000)))
      await run(doc.set(['cards', 'x'], undefined))
    }
    await run(doc.flush())
    const { fields, fingerprint } = gateway.engine.docs.registry.get(doc.key).replica.state
    return { entries: fields.size, bytes: fingerprint.size }
  }
  const first = await cycle(20)
  expect(first.bytes).toBeLessThan(1000)
  expect(await cycle(20)).toEqual(first)
  expect(doc.state).toEqual({ cards: {} })
})

test('an edit counts under a parent whose writer has a clock far ahead', async () => {
  const { member, run, until, open, sim, gateway } = await stage()
  const [doc] = await member()
  const heal = sim.partition([gateway])
  const ahead = await open(await sim.addLeaf(gateway, { skewMs: 5 * HOUR_MS }))
  await run(ahead.update({ card: { done: false } }))
  heal()
  await until(() => doc.state.card)
  expect(doc.meta('card').time).toBeGreaterThan(sim.clock.now() + HOUR_MS)
  await run(doc.set(['card', 'done'], true))
  expect(doc.state).toEqual({ card: { done: true } })
})

test('a refused path is discarded as its whole field, and what was under it shows', async () => {
  const { member, run, until } = await stage({ gateway: { pins: { quota: 100_000 } } })
  const [doc] = await member()
  doc.on('error', () => {})
  await run(doc.set(['card', 'title'], 'Plan'))
  await run(doc.flush())
  const text = 'x'.repeat(200_000)
  await run(doc.set(['card', 'text'], text))
  await until(() => doc.status === 'refused')
  expect(await run(doc.discard())).toEqual([{ card: { title: 'Plan', text } }])
  expect(doc.state).toEqual({ card: { title: 'Plan' } })
})
