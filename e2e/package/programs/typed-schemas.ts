import type { Doc, Peer } from 'seedmesh'
import { useDoc, useLog, usePresence } from 'seedmesh/react'
import * as v from 'valibot'
import { z } from 'zod'

const name = { name: 'board', writers: 'anyone' } as const

export async function withZod(peer: Peer, id: string): Promise<unknown[]> {
  const card = z.object({
    text: z.string(),
    done: z.boolean().default(false),
    tags: z.array(z.string()).optional(),
  })
  const doc = await peer.openDoc(name, {
    schema: { title: z.string(), cards: z.record(z.string(), card).default({}) },
  })
  await doc.update({ title: 'Plan', cards: { [id]: { text: 'Ship' } } })
  await doc.set(['cards', id, 'done'], true)
  await doc.set(['cards', id], undefined)
  // @ts-expect-error A wrong value.
  await doc.update({ title: 1 })
  // @ts-expect-error A field that the schema lacks.
  await doc.update({ titel: '' })
  // @ts-expect-error A wrong value at a path.
  await doc.set(['cards', id, 'done'], 'yes')
  // @ts-expect-error A path that the schema lacks.
  await doc.set(['cards', id, 'dnoe'], true)
  // @ts-expect-error A list is written whole.
  await doc.set(['cards', id, 'tags', '0'], 'now')
  // @ts-expect-error A field without a default may be absent.
  const title: string = doc.state.title
  const done: boolean[] = Object.values(doc.state.cards).map((it) => it.done)

  const log = await peer.createLog({ schema: z.object({ at: z.number().transform((it) => new Date(it)) }) })
  await log.append({ at: 1 })
  // @ts-expect-error What is appended is the schema's input.
  await log.append({ at: new Date() })
  const dates: Date[] = log.entries.map((it) => it.value.at)
  return [title, done, dates]
}

export async function withValibot(peer: Peer, id: string): Promise<unknown[]> {
  const card = v.object({ text: v.string(), done: v.optional(v.boolean(), false) })
  const doc = await peer.createDoc({
    schema: { title: v.string(), cards: v.optional(v.record(v.string(), card), {}) },
  })
  await doc.set(['cards', id], { text: 'Ship' })
  // @ts-expect-error A wrong value at a path.
  await doc.set(['cards', id, 'text'], 1)
  const title: string | undefined = doc.get('title')
  const done: boolean | undefined = doc.state.cards[id]?.done

  const log = await peer.openLog(name, { schema: v.string() })
  // @ts-expect-error A wrong value.
  await log.append(1)
  const text: string | undefined = log.entries[0]?.value
  return [title, done, text]
}

export function useBoard(space: string): unknown[] {
  const { state, doc } = useDoc({ space, name: 'board' }, { schema: { title: z.string().default('') } })
  const { entries, log } = useLog(name, { schema: v.number(), last: 20 })
  const others = [...usePresence(doc, { name: 'Ann' }), ...usePresence(log)]
  // @ts-expect-error It may still be loading.
  void state.title
  if (!doc || !log) return []
  const title: string = state.title
  const numbers: number[] = entries.map((it) => it.value)
  // @ts-expect-error A wrong value.
  void doc.set(['title'], 1)
  return [title, numbers, others]
}

export async function withNone(peer: Peer, path: string[]): Promise<Doc<{ card: { done: boolean } }>> {
  const doc: Doc = await peer.openDoc(name)
  await doc.set(['any', 'thing'], { at: 'all' })
  await doc.set(path, 1)
  // @ts-expect-error A doc holds JSON and bytes.
  await doc.set(['when'], new Date())
  const typed = await peer.openDoc<{ card: { done: boolean } }>(name)
  // @ts-expect-error A declared type holds at a path too.
  await typed.set(['card', 'done'], 1)
  return peer.openDoc(name)
}
