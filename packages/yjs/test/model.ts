import { expect } from 'vitest'
import * as Y from 'yjs'
import { startWorld } from './world.ts'

const ROOT = 'root'
/** Each goes in the root's slots. `nested` goes in the first of them. */
const GUIDS = ['one', 'two', 'three']
const SLOTS = ['a', 'b', 'c', 'd']

const QUOTA_BYTES = 400_000

const ALWAYS = [
  'typing',
  'typing before the log opened',
  'typing while disconnected',
  'typing at a silent gateway',
  'typing in a nested subdocument',
  'typing in a subdocument that is not loaded',
  'typing in one of several instances',
  'deleting',
  'remount',
  'several providers on a peer',
  'viewer refused',
  'destroyed while disconnected',
  'tab closed with unstored edits',
  'killed at a silent gateway',
  'stopped while the log opened',
  'compaction',
]
const IF_CACHED = ['evicted at the gateways', 'evicted everywhere']
const IF_KEPT = [
  'paste refused',
  'typing behind a refused paste',
  'tab closed with a refused paste',
  'refused paste deleted',
]

/** With an odd seed the doc is kept, as by default, and one writer has a small quota. With an even one it is cached. */
const isKept = (seed) => seed % 2 === 1
export const scenariosOf = (seed) => [...ALWAYS, ...(isKept(seed) ? IF_KEPT : IF_CACHED)]

/**
 * Editors and viewers act at random on one doc and its subdocuments. Afterwards every one of them, and a newcomer,
 * must equal reference docs that were given each edit directly. Resolves to how often each scenario occurred.
 */
export async function runModel(seed, steps) {
  const world = await startWorld({ seed, gateways: seed % 5 === 4 ? 3 : 1, delayMs: [5, 60] })
  const { sim, gateways, editors, newDoc, run, until, advance } = world
  const { chance } = sim
  const direct = seed % 3 === 0
  const writers = []
  for (const token of [`guest ${QUOTA_BYTES}`, 'ann', 'bot'])
    writers.push(await world.addDevice({ page: token !== 'bot', direct, token }))
  const [guest] = writers
  const viewer = await world.addDevice({ direct })
  const devices = [...writers, viewer]
  const target = { name: 'notes', writers: writers.map(({ node }) => node.peer.author) }
  if (!isKept(seed)) target.pin = false
  const counts = Object.fromEntries(scenariosOf(seed).map((name) => [name, 0]))
  const count = (name, occurred = true) => {
    if (occurred) counts[name]++
  }
  const reference = new Map([ROOT, ...GUIDS, 'nested'].map((guid) => [guid, new Y.Doc()]))
  /** Each keystroke is a character of its own. The references alone would not show two edits that got one id. */
  const expected = new Set()
  const everyEditor = []
  let nextCharacter = 0x4e00
  let heal = null
  let key = ''

  const guidOf = (doc) => (reference.has(doc.guid) ? doc.guid : ROOT)
  const docsIn = (doc) => [doc, ...[...doc.subdocs].flatMap(docsIn)]
  const anyWriter = () =>
    chance.shuffled(editors).find((it) => it.device !== viewer) ?? open(chance.pick(writers))

  const isRefused = ({ device, provider }) => device === guest && provider.saveStatus === 'refused'

  function edit(doc, change) {
    const record = (update) => Y.applyUpdate(reference.get(guidOf(doc)), update)
    doc.on('update', record)
    change()
    doc.off('update', record)
  }
  function typeIn(doc) {
    const character = String.fromCharCode(nextCharacter++)
    edit(doc, () => doc.getText().insert(chance.below(doc.getText().length + 1), character))
    expected.add(character)
  }
  function open(device) {
    const editor = Object.assign(device.open(target), { connected: true })
    editor.provider.awareness.setLocalState({ n: everyEditor.push(editor) })
    count('several providers on a peer', device.editors().length > 1)
    // As an editor component does, which starts with an empty paragraph.
    if (device === viewer) editor.doc.getArray('unsendable').push([1])
    return editor
  }
  function setConnected(editor, connected) {
    editor.connected = connected
    editor.provider[connected ? 'connect' : 'disconnect']()
  }
  function type(editor = anyWriter()) {
    const docs = docsIn(editor.doc)
    const doc = chance.pick(docs)
    if (chance.random() < 0.8) doc.load()
    typeIn(doc)
    count('typing')
    count('typing behind a refused paste', isRefused(editor))
    count('typing before the log opened', !editor.provider.key)
    count('typing while disconnected', !editor.connected)
    count('typing at a silent gateway', heal !== null)
    count('typing in a nested subdocument', doc.guid === 'nested')
    count('typing in a subdocument that is not loaded', !doc.shouldLoad)
    count('typing in one of several instances', docs.filter((it) => it.guid === doc.guid).length > 1)
  }
  function deleteOversized(editor) {
    const oversized = editor.doc.getMap('oversized')
    count('refused paste deleted', oversized.size > 0 && isRefused(editor))
    edit(editor.doc, () => oversized.clear())
  }
  function endSilence() {
    heal?.()
    heal = null
  }
  /** Every device stores and sends what it has, and each editor must then have it all. */
  async function converge() {
    endSilence()
    for (const device of devices) open(device)
    for (const editor of editors) setConnected(editor, true)
    const isSaved = ({ device, provider }) =>
      provider.synced && (device === viewer || !provider.hasLocalChanges)
    const deadlineMs = sim.clock.elapsedMs() + 300_000
    const isDone = () => [...editors].every((it) => isSaved(it) && differences(it).length === 0)
    while (!isDone() && sim.clock.elapsedMs() < deadlineMs) {
      guest.editors().forEach(deleteOversized)
      await advance(1000)
    }
    expect([...editors].flatMap(differences).slice(0, 3)).toEqual([])
    expect([...editors].filter((it) => !isSaved(it)).map((it) => it.device.node.name)).toEqual([])
    key = [...editors][0].provider.key
  }
  function differences({ doc: root, device }) {
    const contentOf = (doc) =>
      JSON.stringify([
        doc.getText(),
        [...doc.getMap('slots')].map(([slot, it]) => `${slot}=${it.guid}`).sort(),
        doc.getMap('pasted').get('bytes')?.length,
        doc.getMap('oversized').size,
      ])
    const compare = (doc) => {
      doc.load()
      const [got, wanted] = [contentOf(doc), contentOf(reference.get(guidOf(doc)))]
      const own = got === wanted ? [] : [`${device.node.name} has ${got} for ${wanted} in ${guidOf(doc)}`]
      return [...own, ...[...doc.subdocs].flatMap(compare)]
    }
    return compare(root)
  }

  const actions = [
    [30, () => type()],
    [
      6,
      () => {
        const doc = chance.pick(docsIn(anyWriter().doc))
        const text = doc.getText()
        if (text.length === 0) return
        const at = chance.below(text.length)
        expected.delete(`${text}`[at])
        edit(doc, () => text.delete(at, 1))
        count('deleting')
      },
    ],
    [
      5,
      () => {
        const { doc } = anyWriter()
        const pasted = doc.getMap('pasted')
        edit(doc, () =>
          pasted.has('bytes')
            ? pasted.delete('bytes')
            : pasted.set('bytes', chance.bytes(40_000 + chance.below(999))),
        )
      },
    ],
    [
      8,
      () => {
        const parent = chance.pick(
          docsIn(anyWriter().doc).filter((it) => [ROOT, GUIDS[0]].includes(guidOf(it))),
        )
        const subdoc = newDoc({
          guid: parent.guid === GUIDS[0] ? 'nested' : chance.pick(GUIDS),
          autoLoad: chance.random() < 0.3,
        })
        if (chance.random() < 0.5) typeIn(subdoc)
        edit(parent, () => parent.getMap('slots').set(chance.pick(SLOTS), subdoc))
      },
    ],
    [
      6,
      () =>
        chance
          .shuffled(docsIn(chance.pick([anyWriter(), ...editors]).doc).slice(1))[0]
          ?.[chance.pick(['load', 'destroy'])](),
    ],
    [
      6,
      () => {
        const slots = anyWriter().doc.getMap('slots')
        const [slot] = chance.shuffled(slots.keys())
        if (!slot) return
        for (let mounts = 0; mounts < 2; mounts++) {
          slots.get(slot).destroy()
          slots.get(slot).load()
          typeIn(slots.get(slot))
        }
        count('remount')
      },
    ],
    [
      8,
      () => {
        const device = chance.pick(devices)
        const editor = open(device)
        if (device !== viewer && chance.random() < 0.5) type(editor)
      },
    ],
    [
      6,
      () => {
        const editor = chance.pick([anyWriter(), ...editors])
        count('destroyed while disconnected', !editor.connected && editor.provider.hasLocalChanges)
        editor.destroy()
      },
    ],
    [
      9,
      () => {
        const editor = chance.pick([anyWriter(), ...editors])
        setConnected(editor, !editor.connected)
      },
    ],
    [
      4,
      () => {
        if (heal) endSilence()
        else heal = sim.partition(gateways)
      },
    ],
    [
      4,
      async () => {
        const device = chance.pick(devices)
        const editor = chance.random() < 0.5 ? open(device) : device.editors()[0]
        if (editor && device !== viewer) type(editor)
        await device.restart(device.page ? 'pagehide' : 'stop')
        count('tab closed with unstored edits', device !== viewer && Object.keys(device.records).length > 0)
      },
    ],
    [
      2,
      async () => {
        const device = chance.pick(writers)
        heal ??= sim.partition(gateways)
        for (const editor of device.editors()) setConnected(editor, true)
        type(open(device))
        await advance(1000)
        await device.restart('kill')
        count('killed at a silent gateway')
      },
    ],
    [
      1,
      async () => {
        const editor = open(writers.find((it) => !it.page))
        type(editor)
        count('stopped while the log opened', !editor.provider.key)
        await editor.device.restart('stop')
      },
    ],
  ]
  const refusals = [
    [
      3,
      async () => {
        const editor = guest.editors()[0] ?? open(guest)
        edit(editor.doc, () => editor.doc.getMap('oversized').set('bytes', chance.bytes(1.2 * QUOTA_BYTES)))
        await advance(chance.pick([0, 2000, 2000]))
        count('paste refused', isRefused(editor))
        if (!isRefused(editor) || chance.random() < 0.5) return
        await guest.restart('pagehide')
        count('tab closed with a refused paste')
      },
    ],
    [1.5, () => guest.editors().forEach(deleteOversized)],
  ]
  const evictions = [
    [
      2,
      async () => {
        count(
          'evicted at the gateways',
          gateways.some((it) => it.engine.cache.peek(key)),
        )
        await run(Promise.all(gateways.map(({ peer }) => peer.forget(key))))
      },
    ],
    [
      1.5,
      async () => {
        // All that is left of the doc is in the memory of one provider, which has not loaded every subdocument.
        await converge()
        const last = anyWriter()
        for (const subdoc of [...last.doc.subdocs]) if (chance.random() < 0.5) subdoc.destroy()
        for (const editor of [...editors]) if (editor !== last) editor.destroy()
        setConnected(last, false)
        await advance(30_000)
        await run(Promise.all(sim.nodes.map(({ peer }) => peer.forget(key))))
        count('evicted everywhere', !sim.nodes.some((it) => it.engine.cache.peek(key)))
        setConnected(last, true)
        type(last)
        await run(last.provider.flush())
      },
    ],
  ]
  const deck = [...actions, ...(isKept(seed) ? refusals : evictions)].flatMap(([weight, action]) =>
    Array(2 * weight).fill(action),
  )

  await converge()
  // Dealt without replacement, so that the rare actions come in every run.
  const hand = []
  for (let step = 0; step < steps; step++) {
    if (hand.length === 0) hand.push(...chance.shuffled(deck))
    await hand.pop()()
    if (chance.random() < 0.6) await advance(chance.pick([1, 30, 300, 3000]) * chance.random())
  }

  // A slot for each guid, so that none goes unread.
  const { doc } = anyWriter()
  for (const guid of reference.keys())
    if (guid !== ROOT) edit(doc, () => doc.getMap('slots').set(guid, newDoc({ guid })))
  await converge()
  const newcomer = open(await world.addDevice())
  await run(newcomer.provider.whenSynced)
  expect(differences(newcomer)).toEqual([])
  expect([...reference.values()].flatMap((it) => [...`${it.getText()}`]).sort()).toEqual([...expected].sort())

  const numbers = (states) =>
    [...states]
      .map((it) => it.n)
      .sort()
      .join()
  const everyone = numbers([...editors].map((it) => it.provider.awareness.getLocalState()))
  await until(
    () => [...editors].every((it) => numbers(it.provider.awareness.getStates().values()) === everyone),
    300_000,
  )
  // A cached log says so when entries have been evicted, though the providers restore their content.
  const isEviction = (error) => !isKept(seed) && error.code === 'NOT_FOUND'
  for (const { device, errors } of everyEditor) {
    const refusals = device === viewer ? errors.filter((it) => it.code === 'FORBIDDEN') : []
    const unexpected = errors.filter(
      (it) => !isEviction(it) && (device !== guest || it.code !== 'QUOTA_EXCEEDED'),
    )
    expect(unexpected).toEqual(refusals.slice(0, 1))
    count('viewer refused', refusals.length > 0)
  }
  expect(world.logged.filter((it) => it.code !== 'FORBIDDEN')).toEqual([])
  for (const { records } of writers) expect(records).toEqual({})
  const { entries } = await run(newcomer.device.node.peer.openLog(key))
  count(
    'compaction',
    entries.some(({ value }) => value.length > 2 && value.every((part) => part[1] === 2)),
  )
  return { ...counts, timers: sim.clock.steps }
}
