import { expect, test } from 'vitest'
import { z } from 'zod'
import { spaceStage } from './stage.ts'

test("paths and schemas hold in a space's doc, also for writes that are sealed anew after a removal", async () => {
  const { owner, join, run, sim, advance } = await spaceStage()
  const [away, leaver] = [await join(), await join()]
  const schema = {
    cards: z.record(z.string(), z.object({ title: z.string(), done: z.boolean().default(false) })),
  }
  await run(owner.board.update({ cards: { a: { title: 'Plan' }, b: { title: 'Ship' }, bad: 1 } }))
  await run(owner.board.flush())
  await advance(1000)
  const board = await run(away.space.openDoc('board', { schema }))
  board.on('error', () => {})

  const heal = sim.partition([away.node])
  await run(owner.space.remove(leaver.author))
  await run(owner.board.set(['cards', 'a', 'title'], 'Plan it'))
  await run(owner.board.set(['cards', 'b'], undefined))
  for (const id of ['a', 'b']) await run(board.set(['cards', id, 'done'], true))
  await run(board.set(['cards', 'c'], { title: 'Rest' }))
  await run(board.set(['cards', 'c', 'title'], 'Rest well'))
  await expect(run(board.set(['cards', 'c', 'done'], 1))).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  heal()
  await run(board.flush({ timeoutMs: 120_000 }))
  await advance(1000)

  const cards = { a: { title: 'Plan it', done: true }, c: { title: 'Rest well' } }
  for (const it of [owner, await join('reader')])
    expect(it.board.state).toEqual({ cards: { ...cards, bad: 1 } })
  expect(board.state).toEqual({ cards: { ...cards, c: { title: 'Rest well', done: false } } })
})
