import { onTestFinished, vi } from 'vitest'
import * as Y from 'yjs'
import { systemClock } from '#core/base/clock.ts'
import { named } from '../../core/test/live/stage.ts'
import { Simulation } from '../../core/test/sim/index.ts'
import { SeedmeshProvider } from '../src/index.ts'

export const NOTES = { name: 'notes', writers: 'anyone' }

/** A token is a user's name, and may go on with a quota in bytes or with "read". */
function authorize({ token }) {
  const [user, limit] = token?.split(' ') ?? []
  if (limit === 'read') return { access: 'read', user }
  return user ? { access: 'write', user, quota: limit && Number(limit) } : 'write'
}

/**
 * Real providers and peers in the simulation, until the test ends. A device is a browser with one tab, or with
 * `page: false` a Node program with storage.
 */
export async function startWorld({
  gateways: count = 1,
  gateway = { access: { authorize }, pins: { quota: 1e9, pinSpace: 1e10 } },
  ...options
} = {}) {
  const sim = new Simulation(options)
  const { clock } = sim
  const chance = sim.chance.fork()
  const gateways = await sim.startGateways(count, count === 1 ? { networkKey: false, ...gateway } : gateway)
  const editors = new Set()

  for (const name of ['after', 'elapsedMs', 'random'])
    vi.spyOn(systemClock, name).mockImplementation((...args) => clock[name](...args))
  vi.spyOn(crypto, 'getRandomValues').mockImplementation((array) => {
    new Uint8Array(array.buffer).set(chance.bytes(array.byteLength))
    return array
  })
  /** What the providers report once they are destroyed. */
  const logged = []
  vi.spyOn(console, 'error').mockImplementation((error) => logged.push(error))
  vi.stubGlobal('document', { addEventListener() {} })
  onTestFinished(async () => {
    for (const { destroy } of editors) destroy()
    await clock.advance(0)
    vi.restoreAllMocks()
    vi.unstubAllGlobals()
  })

  const newDoc = (options = {}) => Object.assign(new Y.Doc(options), { clientID: chance.below(2 ** 32) })

  async function addDevice({ page = true, ...options } = {}) {
    const node = await sim.addLeaf(gateways, { direct: false, gateways: gateways.map(named), ...options })
    const records = {}
    let tab = { open: true, onLeaving: [] }
    const ownEditors = () => [...editors].filter((it) => it.device === device)
    const device = {
      node,
      page,
      records,
      editors: ownEditors,
      open(target, doc = newDoc(), options = undefined, space = undefined) {
        const ownTab = tab
        const methods = {
          getItem: (name) => records[name] ?? null,
          setItem: (name, text) => ownTab.open && Reflect.set(records, name, text),
          removeItem: (name) => ownTab.open && delete records[name],
        }
        vi.stubGlobal(
          'localStorage',
          page ? new Proxy(records, { get: (_, name) => methods[name] }) : undefined,
        )
        vi.stubGlobal('addEventListener', (_, fn, { signal }) =>
          ownTab.onLeaving.push(() => signal.aborted || fn()),
        )
        const provider = new SeedmeshProvider(space ?? node.peer, target, doc, options)
        const editor = { device, doc, provider, text: doc.getText(), errors: [] }
        editor.destroy = () => editors.delete(editor) && provider.destroy()
        provider.on('error', (error) => editor.errors.push(error))
        editors.add(editor)
        return editor
      },
      /** Starts afresh after `'pagehide'` with no turn to spare, a `'kill'` with no notice, or a `'stop'` in good order. */
      async restart(how) {
        if (how === 'pagehide') for (const fn of tab.onLeaving) fn()
        if (how !== 'stop') {
          tab.open = false
          node.crash()
        }
        for (const { destroy } of ownEditors()) destroy()
        if (how === 'stop') await sim.run(node.stop())
        tab = { open: true, onLeaving: [] }
        await node.start()
      },
    }
    return device
  }

  return {
    sim,
    gateways,
    editors,
    logged,
    newDoc,
    addDevice,
    /** An editor on a new device, once it has synced. */
    async join(target = NOTES, doc = undefined, deviceOptions = undefined) {
      const editor = (await addDevice(deviceOptions)).open(target, doc)
      await sim.run(editor.provider.whenSynced)
      return editor
    },
    flush: ({ provider }) => sim.run(provider.flush()),
    logBytes: async ({ provider }) => (await sim.run(gateways[0].peer.stat(provider.key))).size,
    run: (promise) => sim.run(promise),
    until: (condition, limitMs = 120_000) => clock.until(condition, limitMs),
    advance: (durationMs) => clock.advance(durationMs),
  }
}
