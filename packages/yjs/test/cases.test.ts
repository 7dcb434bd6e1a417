import { describe, expect, test, vi } from 'vitest'
import { Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import { NOTES, startWorld } from './world.ts'

function loadSubdoc({ doc }, slot) {
  const subdoc = doc.getMap('slots').get(slot)
  subdoc.load()
  return subdoc
}

describe('an edit is safe from the moment that the provider exists', () => {
  test.each([
    ['pagehide', 0, NOTES],
    ['pagehide', 0, { ...NOTES, password: 'correct horse' }],
    ['stop', 0, NOTES],
    ['kill', 50, NOTES],
  ])('at a silent gateway, through a %s after %d ms: %j', async (how, afterMs, target) => {
    const { sim, gateways, addDevice, advance, run, join, flush } = await startWorld()
    const heal = sim.partition(gateways)
    const device = await addDevice({ page: how === 'pagehide' })
    device.open(target).text.insert(0, 'typed')
    if (afterMs) await advance(afterMs)
    await device.restart(how)
    expect(JSON.stringify(device.records)).not.toContain('typed')
    const again = device.open(target)
    await run(again.provider.whenLoaded)
    expect(`${again.text}`).toBe('typed')
    heal()
    await flush(again)
    expect([`${(await join(target)).text}`, device.records]).toEqual(['typed', {}])
  })

  test("and is not sent by the browser's next user", async () => {
    const { addDevice, run } = await startWorld()
    const device = await addDevice()
    const ownAuthor = device.node.peer.exportAuthor()
    device.open(NOTES).text.insert(0, 'typed')
    const textAs = async (author, how) => {
      device.node.options.author = author
      await device.restart(how)
      const { provider, text } = device.open(NOTES)
      await run(provider.whenSynced)
      return `${text}`
    }
    expect(await textAs((await addDevice()).node.peer.exportAuthor(), 'pagehide')).toBe('')
    expect(await textAs(ownAuthor, 'stop')).toBe('typed')
  })

  test.each(['pagehide', 'destroy'])('with a key of which nothing is stored, through a %s', async (how) => {
    const { sim, addDevice, advance, until, join } = await startWorld()
    const ann = await join()
    ann.text.insert(0, 'a')
    const device = await addDevice({ page: how === 'pagehide' })
    const heal = sim.partition([device.node])
    const bob = device.open(ann.provider.key)
    bob.text.insert(0, 'b')
    await advance(1000)
    if (how === 'destroy') bob.destroy()
    else await device.restart(how).then(() => device.open(ann.provider.key))
    await advance(60_000)
    heal()
    await until(() => ann.text.length === 2)
  })

  test('while it is disconnected, but what was never connected is not published', async () => {
    const { addDevice, advance, join } = await startWorld()
    const [ann, bob] = [await join(), await join(NOTES, undefined, { page: false })]
    const unshared = (await addDevice()).open(NOTES, undefined, { connect: false })
    bob.provider.disconnect()
    bob.text.insert(0, 'bob')
    unshared.text.insert(0, 'private')
    bob.destroy()
    unshared.destroy()
    await advance(10_000)
    expect(`${ann.text}`).toBe('bob')
  })

  test('on a full disk, which is reported once, and written to when it has room', async () => {
    const { sim, gateways, advance, run, join } = await startWorld()
    const { text, device, errors } = await join(NOTES, undefined, { page: false })
    sim.partition(gateways)
    device.node.disk.full = true
    text.insert(0, 'typed')
    await advance(60_000)
    device.node.disk.full = false
    await advance(30_000)
    await device.restart('kill')
    const again = device.open(NOTES)
    await run(again.provider.whenLoaded)
    expect([`${again.text}`, errors.map((it) => it.code)]).toEqual(['typed', ['STORAGE_FAILED']])
  })
})

test('offline, `load` says that the stored copy is applied, for subdocuments too', async () => {
  const { sim, gateways, newDoc, run, join, flush } = await startWorld()
  const ann = await join()
  ann.text.insert(0, 'root')
  ann.doc.getMap('slots').set('page', newDoc()).getText().insert(0, 'page')
  await flush(ann)
  sim.partition(gateways)
  await ann.device.restart('kill')
  const startMs = sim.clock.elapsedMs()
  const again = ann.device.open(NOTES)
  const seen = []
  again.provider.on('load', () => seen.push(`${again.text}`))
  await run(Promise.all([again.provider.whenLoaded, again.doc.whenLoaded]))
  const page = await run(loadSubdoc(again, 'page').whenLoaded)
  expect([seen, `${page.getText()}`, page.isSynced, again.provider.synced]).toEqual([
    ['root'],
    'page',
    false,
    false,
  ])
  expect(sim.clock.elapsedMs()).toBe(startMs)
})

describe('subdocuments', () => {
  test('converge when the app edits each new instance in its own `subdocs` listener', async () => {
    const { newDoc, join, flush } = await startWorld()
    const doc = newDoc()
    let mounts = 0
    doc.on('subdocs', ({ added }) => added.forEach((it) => void it.getArray().push([++mounts])))
    const ann = await join(NOTES, doc)
    doc.getMap('slots').set('page', newDoc())
    loadSubdoc(ann, 'page').destroy()
    loadSubdoc(ann, 'page').destroy()
    await flush(ann)
    for (const editor of [ann, await join()])
      expect(loadSubdoc(editor, 'page').getArray().toArray().sort()).toEqual([1, 2, 3])
    ann.destroy()
  })

  test('converge when each instance has a provider of its own', async () => {
    const { newDoc, addDevice, join, flush } = await startWorld()
    const [device, parent] = [await addDevice(), newDoc()]
    parent.getMap('slots').set('page', newDoc())
    for (const letter of 'ab') {
      const editor = device.open(NOTES, loadSubdoc({ doc: parent }, 'page'))
      editor.text.insert(0, letter)
      expect(editor.provider.awareness.clientID).toBe(editor.doc.clientID)
      await flush(editor)
      editor.doc.destroy()
    }
    expect([...`${(await join()).text}`].sort()).toEqual(['a', 'b'])
  })

  test('with `gc: false` keep their history through a compaction by an editor that has not loaded them', async () => {
    const { newDoc, join, flush, logBytes } = await startWorld()
    const ann = await join()
    const page = ann.doc.getMap('slots').set('page', newDoc({ gc: false }))
    page.getText().insert(0, 'first draft')
    const version = Y.snapshot(page)
    page.getText().delete(0, 6)
    await flush(ann)
    const bob = await join()
    bob.text.insert(0, 'x'.repeat(100_000))
    bob.text.delete(0, 100_000)
    await flush(bob)
    expect(await logBytes(bob)).toBeLessThan(2000)
    expect(`${Y.createDocFromSnapshot(loadSubdoc(await join(), 'page'), version).getText()}`).toBe(
      'first draft',
    )
  })
})

test("a viewer's change gives one error, is tried ever more slowly, and is not kept for the next visit", async () => {
  const { addDevice, advance } = await startWorld()
  const [owner, device] = [await addDevice(), await addDevice()]
  const { peer } = device.node
  const { openLog } = peer
  let appends = null
  peer.openLog = async (...args) => {
    const log = await openLog(...args)
    appends = vi.spyOn(log, 'append')
    return log
  }
  const viewer = device.open({ name: 'notes', writers: [owner.node.peer.author] })
  for (let n = 0; n < 200; n++) {
    if (n === 100) appends.mockClear()
    viewer.text.insert(0, 'x')
    await advance(600)
  }
  expect(viewer.errors).toMatchObject([{ code: 'FORBIDDEN' }])
  // In the second minute, and at least 14 s apart.
  expect(appends.mock.calls.length).toBeOneOf([3, 4, 5])
  await device.restart('pagehide')
  expect(device.records).toEqual({})
})

test('`whenSynced` rejects when the gateway refuses the peer', async () => {
  const { addDevice, run } = await startWorld({ gateway: { access: { authorize: () => false } } })
  const { provider, errors } = (await addDevice()).open(NOTES)
  await expect(run(provider.whenSynced)).rejects.toMatchObject({ code: 'FORBIDDEN' })
  expect(errors).toHaveLength(1)
})

describe("the log follows the doc's size down", () => {
  const PASTE = 'x'.repeat(2_000_000)

  /** An editor of a doc whose snapshot has a large paste. */
  async function pasted(world) {
    const ann = await world.join()
    ann.text.insert(0, `kept${PASTE}`)
    await world.flush(ann)
    expect(await world.logBytes(ann)).toBeGreaterThan(PASTE.length)
    return ann
  }

  test('though an undo manager holds what was deleted, and undoing still works', async () => {
    const world = await startWorld()
    const ann = await pasted(world)
    const undo = new Y.UndoManager(ann.text)
    ann.text.delete(4, PASTE.length)
    await world.advance(5000)
    expect(await world.logBytes(ann)).toBeLessThan(2000)
    undo.undo()
    await world.flush(ann)
    expect((await world.join()).text.length).toBe(PASTE.length + 4)
  })

  test('when the editor that deletes is destroyed at once', async () => {
    const world = await startWorld()
    const ann = await pasted(world)
    ann.text.delete(4, PASTE.length)
    ann.destroy()
    await world.advance(5000)
    expect(await world.logBytes(ann)).toBeLessThan(2000)
  })

  test('at the next edit by anyone, if that editor was killed', async () => {
    const world = await startWorld()
    const ann = await pasted(world)
    world.sim.partition([ann.device.node])
    await world.until(() => !ann.provider.synced)
    ann.text.delete(4, PASTE.length)
    await world.advance(100)
    await ann.device.restart('kill')
    world.sim.network.heal()
    await world.run(ann.device.node.peer.flush())
    const bob = await world.join()
    expect(await world.logBytes(bob)).toBeGreaterThan(PASTE.length)
    bob.text.insert(4, '!')
    await world.advance(5000)
    expect(await world.logBytes(bob)).toBeLessThan(2000)
    expect(`${(await world.join()).text}`).toBe('kept!')
  })
})

test('each provider on one peer shows its own awareness, to the others and to each other', async () => {
  const { until, join } = await startWorld()
  const [editor, bob] = [await join(), await join()]
  const preview = editor.device.open(NOTES)
  const namesAt = ({ provider }) =>
    [...provider.awareness.getStates().values()]
      .map((it) => it.name)
      .sort()
      .join()
  for (const [name, { provider }] of Object.entries({ editor, bob, preview }))
    provider.awareness.setLocalState({ name })
  await until(() => [editor, bob, preview].every((it) => namesAt(it) === 'bob,editor,preview'))
  preview.destroy()
  await until(() => [editor, bob].every((it) => namesAt(it) === 'bob,editor'))
})

test('an option that would protect nothing is refused, and those of y-websocket are taken', async () => {
  const { addDevice, newDoc, run } = await startWorld()
  const device = await addDevice()
  const refused = (message) =>
    expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) })
  for (const [target, options, message] of [
    [NOTES, { password: 'secret' }, /Move "password"/],
    [NOTES, { password: undefined }, /Move "password"/],
    [NOTES, { encrypt: true }, /"encrypt" is not a known option/],
    [NOTES, { params: { token: 'secret' } }, /"params" is not a known option/],
    [NOTES, { pin: true }, /remote/],
    [{ ...NOTES, password: undefined }, {}, /"password" .* is undefined/],
    [{ ...NOTES, password: '' }, {}, /"password" .* is empty/],
    [{ ...NOTES, pasword: 'secret' }, {}, /Did you mean "password"/],
    [{ ...NOTES, maxEntries: 10 }, {}, /"maxEntries" is not a known option/],
  ]) {
    expect(() => device.open(target, newDoc(), options)).toThrow(refused(message))
  }
  // Yjs 14 has a class of its own, with the same members.
  expect(() => device.open(NOTES, { ...newDoc(), transact() {} })).toThrow(refused(/Yjs 14 \(@y\/y\)/))

  const doc = newDoc()
  const socket = { WebSocketPolyfill: class {}, disableBc: true, maxBackoffTime: 2500, resyncInterval: -1 }
  await run(
    device.open(NOTES, doc, { connect: true, awareness: new Awareness(doc), ...socket }).provider.whenSynced,
  )
  doc.destroy()
})
