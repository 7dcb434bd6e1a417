import { expect, test } from 'vitest'
import { SeedmeshError } from '#core/base/errors.ts'
import { KEEP } from '#core/pins/gateway/protocol.ts'
import { namesOf, REMOTE, stage } from './stage.ts'

/** Pins a doc while one of its homes fails to keep it, with no change of neighbours that would start a repair. */
async function pinWithStandIn() {
  const it = await stage({ gateways: 6 })
  const { sim, run, leaf, homesOf, keepersOf } = it
  const ann = await leaf('ann')
  const { key } = await run(ann.createDoc())
  await run(ann.flush())
  const homes = homesOf(key)
  const failing = homes.find((node) => node !== homesOf('user u:ann')[0])
  /** The expiry of each pin that a gateway other than a home was asked to keep. */
  const standIns = []
  const handover = { asked: 0, gate: Promise.withResolvers() }
  for (const node of sim.gateways) {
    const { cluster } = node.engine
    const { ask } = cluster
    cluster.ask = async (peerId, method, request, options) => {
      if (method === KEEP && request.offered.length > 0 && !homes.includes(node)) {
        handover.asked++
        await handover.gate.promise
      } else if (method === KEEP && peerId === failing.id) throw new SeedmeshError('OFFLINE', 'Not now.')
      else if (method === KEEP && !homes.some(({ id }) => id === peerId))
        standIns.push(request.records[0].expires)
      return ask(peerId, method, request, options)
    }
  }
  await run(ann.pin(key, REMOTE))
  expect(keepersOf(key).filter((node) => !homes.includes(node))).toHaveLength(1)
  async function expectHandedBack() {
    handover.gate.resolve()
    await it.advance(60_000)
    expect(namesOf(keepersOf(key))).toEqual(namesOf(homes))
  }
  return { ...it, ann, key, standIns, handover, expectHandedBack }
}

test('a gateway that kept a pin in place of a home hands it back', async () => {
  await (await pinWithStandIn()).expectHandedBack()
})

test('it also does when the pin changes meanwhile', async () => {
  const { run, until, ann, key, standIns, handover, expectHandedBack } = await pinWithStandIn()
  await until(() => handover.asked > 0)
  await run(ann.pin(key, { remote: true, expiresInMs: 3_600_000 }))
  expect([standIns[0], standIns.at(-1) > 0]).toEqual([0, true])
  await expectHandedBack()
})
