import { describe, expect, test, vi } from 'vitest'
import { ref } from 'vue'
import * as Y from 'yjs'
import {
  defer,
  seededBytes,
  startGateway,
  startLeaf,
  startProxy,
  tempDir,
} from '../../node/test/support/index.ts'
import { SeedmeshProvider } from '../src/index.ts'
import { churn, editorOn, NOTES, NOTES_LOG, QUICK, startEditor, until } from './editors.ts'

const entriesAt = async (gateway, target = NOTES_LOG) =>
  (await gateway.openLog(target, { subscribe: false })).entries

test('has the events and the members of y-websocket, also behind a proxy', async () => {
  const gateway = await startGateway()
  const ann = await startEditor(gateway)
  const bob = editorOn(await startLeaf([gateway], QUICK))
  const provider = ref(bob.provider).value
  const events = []
  provider.on('status', ({ status }) => events.push(status))
  provider.on('sync', (synced) => events.push(synced))
  const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
  defer(() => logged.mockRestore())
  provider.once('sync', () => Promise.reject(new Error('A listener fails.')))
  await provider.whenSynced
  expect([provider.synced, bob.doc.isSynced, provider.hasLocalChanges]).toEqual([true, true, false])

  provider.disconnect()
  ann.text.insert(0, 'a')
  bob.text.insert(0, 'b')
  await ann.provider.flush()
  await expect(provider.flush()).rejects.toThrow(/connect\(\)/)
  expect([`${ann.text}`, `${bob.text}`, provider.hasLocalChanges]).toEqual(['a', 'b', true])

  provider.connect()
  await until(() => ann.text.length === 2 && !provider.hasLocalChanges)
  expect(`${bob.text}`).toBe(`${ann.text}`)
  expect(events).toEqual([
    'connecting',
    'connected',
    true,
    'disconnected',
    false,
    'connecting',
    'connected',
    true,
  ])
  bob.text.insert(0, 'last')
  provider.destroy()
  await until(() => ann.text.length === 6)
  expect([...ann.errors, ...bob.errors]).toEqual([])
  expect(logged).toHaveBeenCalledOnce()
})

test('a wrong argument or key is an error that says what to do', async () => {
  const peer = await startLeaf([await startGateway()])
  expect(() => new SeedmeshProvider('ws://localhost', NOTES, new Y.Doc())).toThrow(/createPeer/)
  const { provider, errors } = editorOn(peer, 'notes')
  await expect(provider.whenSynced).rejects.toMatchObject({ code: 'INVALID_KEY' })
  expect(errors).toHaveLength(1)
})

test('a burst of keystrokes goes in few entries, and what the log has already is not sent again', async () => {
  const gateway = await startGateway()
  const ann = await startEditor(gateway)
  for (let n = 0; n < 500; n++) ann.text.insert(n, 'x')
  await ann.provider.flush()
  expect(await entriesAt(gateway)).toHaveLength(1)

  // As from y-indexeddb: a stored copy, with one edit that the log lacks.
  const stored = new Y.Doc()
  Y.applyUpdate(stored, Y.encodeStateAsUpdate(ann.doc))
  stored.getText().insert(0, 'y')
  await editorOn(await startLeaf([gateway]), NOTES, stored).provider.flush()
  await until(() => ann.text.length === 501)
  expect((await entriesAt(gateway))[1].value[0][2].length).toBeLessThan(50)
})

test('edits made offline, the last just before the end, arrive from the next run without the doc open', async () => {
  const gateway = await startGateway()
  const cable = await startProxy(gateway)
  const options = { ...QUICK, storage: tempDir() }
  const ann = await startEditor(gateway)
  cable.cut({ refuse: true })
  const offline = editorOn(await startLeaf([cable], options), { ...NOTES, pin: 'remote' })
  offline.text.insert(0, 'before it opened')
  await until(() => offline.peer.cache.entries().length === 1)
  offline.text.insert(0, 'last, ')
  offline.provider.destroy()
  await offline.peer.stop()

  const again = editorOn(await startLeaf([cable], options))
  await until(() => again.text.length > 0 && again.provider.key !== undefined)
  expect([again.provider.synced, again.provider.hasLocalChanges]).toEqual([false, true])
  again.provider.destroy()
  cable.resume()
  await until(() => `${ann.text}` === 'last, before it opened')
})

describe('compaction', () => {
  test('happens by itself, under a password and a remote pin', async () => {
    const gateway = await startGateway()
    const target = { ...NOTES, password: 'correct horse', pin: 'remote' }
    const ann = await startEditor(gateway, target)
    const log = await gateway.openLog(ann.provider.key)
    ann.text.insert(0, 'kept')
    await ann.provider.flush()
    churn(ann.text, 'A')
    await until(() => log.entries.length === 1 && log.entries[0].value[0][2].length > 100)
    expect((await ann.peer.remotePins()).pins).toMatchObject([
      { bytes: expect.toSatisfy((it) => it < 10_000) },
    ])
    expect([`${(await startEditor(gateway, ann.provider.key)).text}`, ann.errors]).toEqual(['Akept', []])
  })

  test('follows a burst of edits that are batched into few bytes, but not a few edits', async () => {
    const gateway = await startGateway()
    const ann = await startEditor(gateway)
    const entriesAfter = async (edits) => {
      for (let n = 0; n < edits; n++) ann.text.insert(ann.text.length, 'x')
      await ann.provider.flush()
      return (await entriesAt(gateway)).length
    }
    expect([await entriesAfter(100), await entriesAfter(100)]).toEqual([1, 2])
    expect([await entriesAfter(1200), await entriesAfter(100)]).toEqual([1, 2])
    expect((await startEditor(gateway)).text.length).toBe(1500)
  })

  test('loses nothing when two editors do it at once, or one returns after many', async () => {
    const gateway = await startGateway()
    const cable = await startProxy(gateway)
    const [ann, bob, away] = [
      await startEditor(gateway),
      await startEditor(gateway),
      await startEditor(cable),
    ]
    ann.text.insert(0, 'start')
    await until(() => away.text.length === 5 && bob.text.length === 5)
    cable.cut({ refuse: true })
    away.text.insert(2, '[away]')
    let together = 0
    for (const round of [1, 2, 3]) {
      churn(ann.text, `A${round}`)
      churn(bob.text, `B${round}`)
      await Promise.all([ann.provider.flush(), bob.provider.flush()])
      const entries = await entriesAt(gateway)
      together += Number(entries.length === 2 && entries.every(({ value }) => value[0][2].length < 30_000))
    }
    expect(together).toBeGreaterThan(0)
    cable.resume()
    await until(() => [ann, bob, away].every(({ text }) => text.length === 23))
    const { text } = await startEditor(gateway)
    expect([`${ann.text}`, `${bob.text}`, `${away.text}`]).toEqual(Array(3).fill(`${text}`))
    expect(`${text}`).toContain('st[away]art')
  })

  test('and updates work for a doc that is larger than one entry', async () => {
    const gateway = await startGateway()
    const [ann, bob] = [await startEditor(gateway), await startEditor(gateway)]
    for (const seed of [1, 2, 3]) {
      ann.doc.getMap('map').set('picture', new Uint8Array(seededBytes(3_500_000, seed)))
      await ann.provider.flush()
    }
    await until(() => bob.doc.getMap('map').get('picture')?.[9] === ann.doc.getMap('map').get('picture')[9])
    expect((await gateway.stat(ann.provider.key)).size).toBeLessThan(7_500_000)
    const { doc } = await startEditor(gateway)
    expect(Buffer.compare(doc.getMap('map').get('picture'), ann.doc.getMap('map').get('picture'))).toBe(0)
    expect([...ann.errors, ...bob.errors]).toEqual([])
  })
})

test('a bad update stops no other, at an editor, at a newcomer, or in a snapshot', async () => {
  const gateway = await startGateway()
  const [ann, bob] = [await startEditor(gateway), await startEditor(gateway)]
  const log = await gateway.openLog(NOTES_LOG)
  const other = new Y.Doc()
  other.getText().insert(0, 'cut short')
  const bad = [
    [['', 1, Y.encodeStateAsUpdate(other).slice(0, -6)]],
    [['', 2, Uint8Array.of(9, 9, 9)]],
    'hello',
    null,
  ]
  ann.text.insert(0, 'one ')
  await ann.provider.flush()
  for (const value of bad) await log.append(value)
  ann.text.insert(4, 'two')
  await until(() => `${bob.text}` === 'one two')
  const late = await startEditor(gateway)
  expect([`${late.text}`, bob.errors.length > 0, late.errors.length > 0]).toEqual(['one two', true, true])

  churn(bob.text, 'B ')
  await bob.provider.flush()
  const last = await startEditor(gateway)
  expect([`${last.text}`, last.errors]).toEqual(['B one two', []])
})

test('subdocuments sync once loaded, nested too, and outlast a compaction by an editor that has not loaded them', async () => {
  const gateway = await startGateway()
  const [ann, bob] = [await startEditor(gateway), await startEditor(gateway)]
  const [page, note] = [new Y.Doc(), new Y.Doc({ autoLoad: true })]
  page.getText().insert(0, 'before')
  ann.doc.getMap('map').set('page', page)
  page.getText().insert(6, ' and after')
  page.getMap('notes').set('note', note)
  note.getText().insert(0, 'nested')
  await ann.provider.flush()
  await until(() => bob.doc.getMap('map').has('page'))
  churn(bob.text, 'B')
  await bob.provider.flush()
  expect([await entriesAt(gateway), `${bob.doc.getMap('map').get('page').getText()}`]).toEqual([
    [expect.anything()],
    '',
  ])

  const loaded = (await startEditor(gateway)).doc.getMap('map').get('page')
  loaded.load()
  await loaded.whenLoaded
  expect([`${loaded.getText()}`, `${loaded.getMap('notes').get('note').getText()}`]).toEqual([
    'before and after',
    'nested',
  ])
  loaded.getText().insert(0, '> ')
  await until(() => `${page.getText()}` === '> before and after')
})

test('awareness shows who is here, forgets who leaves, and lets nobody take over a client id', async () => {
  const gateway = await startGateway()
  const [ann, bob] = [await startEditor(gateway), await startEditor(gateway)]
  const seen = () => bob.provider.awareness.getStates().get(ann.doc.clientID)
  ann.provider.awareness.setLocalStateField('user', { name: 'Ann' })
  await until(() => seen()?.user?.name === 'Ann')

  const log = await (await startLeaf([gateway])).openLog(NOTES_LOG)
  const own = await bob.peer.openLog(NOTES_LOG)
  for (const value of ['no state', [ann.doc.clientID, 999, '{"user":{"name":"Other"}}']]) {
    log.presence.set(value)
    await until(() => own.presence.others.some((it) => `${it.value}` === `${value}`))
  }
  expect(seen().user.name).toBe('Ann')
  await log.close()

  ann.provider.disconnect()
  await until(() => seen() === undefined)
  ann.provider.connect()
  await until(() => seen()?.user?.name === 'Ann')
})

test('an editor that may not write reads, and is told that its changes stay with it', async () => {
  const gateway = await startGateway()
  const peer = await startLeaf([gateway])
  const target = { name: 'notes', writers: [peer.author] }
  const [ann, reader] = [editorOn(peer, target), await startEditor(gateway, target)]
  reader.text.insert(0, 'mine')
  ann.text.insert(0, 'hers')
  await expect(reader.provider.flush()).rejects.toMatchObject({ code: 'FORBIDDEN' })
  await until(() => reader.text.length === 8)
  expect([`${ann.text}`, reader.provider.hasLocalChanges]).toEqual(['hers', true])
  reader.provider.disconnect()
  await until(() => reader.errors.length > 0)
})
