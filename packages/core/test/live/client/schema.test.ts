import * as v from 'valibot'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { codesOf, ROOM, record, stage } from '../stage.ts'

const LIBRARIES = {
  Zod: {
    board: {
      title: z.string(),
      cards: z
        .record(z.string(), z.object({ text: z.string(), tags: z.array(z.string()).optional() }))
        .default({}),
    },
    message: z.object({ text: z.string(), at: z.number().transform((it) => new Date(it)) }),
  },
  Valibot: {
    board: {
      title: v.string(),
      cards: v.optional(
        v.record(v.string(), v.object({ text: v.string(), tags: v.optional(v.array(v.string())) })),
        {},
      ),
    },
    message: v.object({
      text: v.string(),
      at: v.pipe(
        v.number(),
        v.transform((it) => new Date(it)),
      ),
    }),
  },
}

const refusal = (words) => ({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(words) })

describe.each(Object.entries(LIBRARIES))('with %s', (_, { board, message }) => {
  test('a bad write is refused whole, and a field without a value shows its default', async () => {
    const { leaf, open, run } = await stage()
    const doc = await open(await leaf(), ROOM, { schema: board })
    expect(doc.state).toEqual({ cards: {} })
    await run(
      Promise.all([doc.set(['cards', 'x'], { text: 'Plan' }), doc.set(['cards', 'x', 'tags'], ['now'])]),
    )
    const { state } = doc

    await expect(run(doc.update({ cards: {}, title: 1 }))).rejects.toMatchObject(
      refusal(/"title" does not match/),
    )
    await expect(run(doc.update({ titel: '' }))).rejects.toMatchObject(refusal(/no field "titel"/))
    await expect(run(doc.set(['cards', 'x', 'tags'], [1]))).rejects.toMatchObject(
      refusal(/\["x","tags","0"\]/),
    )
    await expect(run(doc.set(['cards', 'x', 'text'], undefined))).rejects.toMatchObject(refusal(/"text"/))
    await expect(run(doc.set(['cards', 'half', 'tags'], []))).rejects.toMatchObject(refusal(/"text"/))
    expect(doc.state).toBe(state)
    expect(state).toEqual({ cards: { x: { text: 'Plan', tags: ['now'] } } })

    await run(doc.update({ cards: undefined, title: undefined }))
    expect(doc.state).toEqual({ cards: {} })
  })

  test("only the entry that fails is hidden of another's writes, and it is reported once", async () => {
    const { member, leaf, open, run, until, advance } = await stage()
    const [raw] = await member()
    const doc = await open(await leaf(), ROOM, { schema: board })
    const errors = record(doc, 'error')
    const cards = { good: { text: 'Plan', tags: ['a', 1, 'b'] }, bad: { text: 1 }, worse: null }
    await run(raw.update({ title: 1, cards, unknown: 1 }))
    await until(() => errors.length > 0)
    expect(doc.state).toEqual({ cards: { good: { text: 'Plan', tags: ['a', 'b'] } } })
    expect([doc.get('title'), doc.meta('title'), doc.get('unknown')]).toEqual([
      undefined,
      undefined,
      undefined,
    ])
    const { good } = doc.state.cards

    await run(doc.set(['cards', 'new'], { text: 'Ship' }))
    await expect(run(doc.set(['cards', 'bad', 'text'], 2))).rejects.toMatchObject(refusal(/"bad"/))
    await run(doc.set(['cards', 'bad', 'text'], 'Mended'))
    await advance(1000)
    expect(Object.keys(doc.state.cards)).toEqual(['bad', 'good', 'new'])
    expect(doc.state.cards.good).toBe(good)
    expect(errors).toEqual([{ key: doc.key, error: expect.objectContaining(refusal(/left out/)) }])
    // The replicas have merged as they would without it.
    expect(raw.state).toEqual({
      title: 1,
      unknown: 1,
      cards: { ...cards, bad: { text: 'Mended' }, new: { text: 'Ship' } },
    })
  })

  test("a log shows the schema's output, hides bad entries, and pages past them", async () => {
    const { leaf, run, advance } = await stage()
    const raw = await run((await leaf()).peer.openLog(ROOM))
    for (const value of [{ text: 'First', at: 1 }, 1, 2, 3, 4, { text: 'Last', at: 2 }])
      await run(raw.append(value))
    await run(raw.flush())
    const log = await run((await leaf()).peer.openLog(ROOM, { schema: message, last: 1 }))
    const errors = record(log, 'error')

    expect([await run(log.loadOlder(2)), await run(log.loadOlder(2))]).toEqual([1, 0])
    await expect(run(log.append({ text: 1, at: 3 }))).rejects.toMatchObject(refusal(/"text"/))
    await advance(1000)
    expect(log.entries.map((it) => it.value)).toEqual([
      { text: 'First', at: new Date(1) },
      { text: 'Last', at: new Date(2) },
    ])
    expect(new Set(codesOf(errors))).toEqual(new Set(['INVALID_ARGUMENT']))

    const whole = await run((await leaf()).peer.openLog(ROOM, { schema: message }))
    const reported = record(whole, 'error')
    await advance(1000)
    expect(codesOf(reported)).toEqual(['INVALID_ARGUMENT'])
  })
})

test('a rule across properties refuses the write that breaks it', async () => {
  const { leaf, run } = await stage()
  const span = z
    .object({ from: z.number(), to: z.number().optional() })
    .refine((it) => !(it.from > it.to), { path: ['to'] })
  const doc = await run((await leaf()).peer.createDoc({ schema: { span }, encrypt: true }))
  await run(doc.update({ span: { from: 1, to: 2 } }))
  await expect(run(doc.set(['span', 'from'], 3))).rejects.toMatchObject(refusal(/"to"/))
})

test('what is no schema, or an asynchronous one, is refused in words', async () => {
  const { leaf, open, run } = await stage()
  const node = await leaf()
  for (const schema of [z.object({ title: z.string() }), { title: String }, 'title', null])
    await expect(open(node, ROOM, { schema })).rejects.toMatchObject(refusal(/for each field/))
  await expect(run(node.peer.createLog({ schema: { text: z.string() } }))).rejects.toMatchObject(
    refusal(/Standard Schema/),
  )
  expect(node.peer.cache.entries()).toEqual([])

  const doc = await open(node, ROOM, { schema: { title: z.string().refine(async () => true) } })
  await expect(run(doc.update({ title: '' }))).rejects.toMatchObject(refusal(/asynchronous/))
})
