import { expect, test } from 'vitest'
import * as Y from 'yjs'
import { spaceCrypto } from '../../core/test/spaces/stage.ts'
import { SeedmeshProvider } from '../src/index.ts'
import { startWorld } from './world.ts'

test('edits in a space outlast a closed tab, a removal and a snapshot, and an ex-member gets no more', async () => {
  const { sim, addDevice } = await startWorld({ crypto: spaceCrypto })
  const until = (condition) => sim.clock.until(condition, 600_000)
  const [ann, bob, eve] = [await addDevice(), await addDevice(), await addDevice()]
  const space = await sim.run(ann.node.peer.createSpace())
  const invite = await sim.run(space.invite({ uses: 2 }))
  const openAt = async (device) =>
    device.open('notes', undefined, undefined, await sim.run(device.node.peer.joinSpace(invite)))
  const [anns, bobs, eves] = [await openAt(ann), await openAt(bob), await openAt(eve)]
  eves.text.insert(0, 'seeds')
  eves.provider.awareness.setLocalState({ name: 'Eve' })
  const names = () => [...anns.provider.awareness.getStates().values()].flatMap((it) => it.name ?? [])
  await until(() => String(bobs.text) === 'seeds' && names().length === 1)

  const heal = sim.partition([bob.node])
  bobs.text.insert(0, 'Water the ')
  await bob.restart('pagehide')
  expect(Object.keys(bob.records)).toHaveLength(1)
  await sim.run(space.remove(eve.node.peer.author))
  const again = await openAt(bob)
  await until(() => String(again.text) === 'Water the seeds')
  // Enough for the provider to compact, while the snapshot can only be sealed under the old secret.
  for (let i = 0; i < 8; i++) {
    again.doc.getMap('map').set('filler', String(i).repeat(40_000))
    await sim.clock.advance(3000)
  }
  heal()
  await until(
    () => again.provider.saveStatus === 'saved' && anns.doc.getMap('map').get('filler')?.startsWith('7'),
  )
  expect([String(anns.text), names(), anns.errors, again.errors]).toEqual(['Water the seeds', [], [], []])
  expect([String(eves.text), eves.provider.canWrite]).toEqual(['seeds', false])
  expect(() => new SeedmeshProvider(space, { name: 'notes', writers: 'anyone' }, new Y.Doc())).toThrow(
    /space/,
  )
})
