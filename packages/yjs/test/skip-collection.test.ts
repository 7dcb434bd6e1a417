import { expect, test } from 'vitest'
import * as Y from 'yjs'
import { DocTree } from '../src/doc-tree.ts'
import { ROOT } from '../src/entry-format.ts'

/** Loads updates into an empty doc. Returns what its listeners heard, and the content that Yjs collected. */
function load(updates) {
  const heard = { collected: [], deltas: [], updates: [] }
  const doc = new Y.Doc({ gcFilter: (item) => heard.collected.push(item.content.str) > 0 })
  const onError = (error) => expect.unreachable(error)
  const tree = new DocTree(doc, { origin: 'provider', storedParts() {}, onLocalChange() {}, onError })
  doc.getText().observe((event) => heard.deltas.push(event.delta))
  doc.on('update', (update) => heard.updates.push(update))
  tree.load(updates.map((bytes) => [ROOT, 1, bytes]))
  return { ...heard, stored: Buffer.from(Y.encodeStateAsUpdate(doc)).toString() }
}

/** A doc that said "one two three" as of `before`, and has since lost "two ". */
function edited(options) {
  const doc = new Y.Doc(options)
  doc.getText().insert(0, 'one two three')
  const before = Y.encodeStateAsUpdate(doc)
  doc.getText().delete(4, 4)
  return { doc, before, snapshot: Y.encodeStateAsUpdate(doc) }
}

test('a snapshot is not collected again, while the deletions after it are, and listeners hear of both', () => {
  const { doc, before, snapshot } = edited()
  expect(load([snapshot]).collected).toEqual([])

  const tail = []
  doc.on('update', (update) => tail.push(update))
  doc.getText().delete(0, 2)
  const { collected, deltas, updates } = load([snapshot, ...tail])
  expect([collected, deltas]).toEqual([['on'], [[{ insert: 'e three' }]]])
  const behind = new Y.Doc()
  for (const update of [before, ...updates]) Y.applyUpdate(behind, update)
  expect(`${behind.getText()}`).toBe('e three')
})

test('a first update that still has its deleted text is collected', () => {
  const { snapshot } = edited({ gc: false })
  expect(Buffer.from(snapshot).toString()).toContain('two ')
  expect(load([snapshot]).stored).not.toContain('two ')
})
