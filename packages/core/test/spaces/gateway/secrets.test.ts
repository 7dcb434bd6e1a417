import { inspect } from 'node:util'
import { base32 } from 'multiformats/bases/base32'
import { expect, test } from 'vitest'
import { Secret } from '#core/base/crypto.ts'
import { keyBytes, parseAppKey } from '#core/base/keys.ts'
import { Keyring } from '#core/spaces/keys/index.ts'
import { parseLink } from '#core/spaces/model/index.ts'
import { RosterReplica } from '#core/spaces/roster-replica.ts'
import { stage } from '../../live/stage.ts'
import { spaceCrypto } from '../stage.ts'

const show = (value) => Buffer.from(inspect(value, { depth: 6, showHidden: true, maxStringLength: null }))

/** Every secret and seed of a space, as its owner has them. */
async function secretsOf({ engine, peer }, key) {
  const replica = new RosterReplica((await engine.docs.internals()).registry.get(key))
  await replica.load()
  const holder = { id: peer.author, seed: new Secret(keyBytes(peer.exportAuthor())) }
  const keyring = new Keyring(spaceCrypto, replica.roster, holder)
  await keyring.refresh()
  const { all } = replica.roster.fold.generations
  return [
    ...all.map((it) => keyring.secretOf(it)),
    ...(await Promise.all(all.map((it) => keyring.seedOf(it)))),
  ]
}

test('no secret, name or value is in any message, log line or error, or in what a gateway stores', async () => {
  const { sim, gateway, leaf, run } = await stage({ crypto: spaceCrypto, gateway: { pins: {} } })
  const seen = []
  const log = (...line) => void seen.push(show(line))
  sim.logOf = () => ({ debug: log, info: log, warn: log })
  await gateway.start()
  const [olga, sam, eve] = [await leaf(), await leaf(), await leaf()]
  for (const { engine } of sim.nodes) {
    const request = engine.wire.request.bind(engine.wire)
    engine.wire.request = async (to, method, message, options) => {
      seen.push(Buffer.from(method.request.encode(message)))
      const reply = await request(to, method, message, options)
      seen.push(Buffer.from(method.reply.encode(reply)))
      return reply
    }
  }
  const fails = async (call) => seen.push(show(await run(call.then(expect.unreachable, (error) => error))))

  const space = await run(olga.peer.createSpace({ name: 'private owner' }))
  const [used, revoked] = [await run(space.invite()), await run(space.invite())]
  const same = await run(sam.peer.joinSpace(used, { name: 'private member' }))
  const doc = await run(same.openDoc('private doc'))
  doc.presence.set('private presence')
  await run(doc.update({ 'private field': 'private value' }))
  const file = await run(same.put('private bytes', { name: 'private file' }))
  const folder = await run(same.putFiles([{ path: 'private path', data: 'private data' }]))
  await run(space.revoke(revoked))
  for (const text of [used, revoked, `${used.slice(0, -1)}9`, used.slice(0, -1)])
    await fails(eve.peer.joinSpace(text))
  for (const call of ['openSpace', 'openDoc', 'get']) await fails(eve.peer[call](used))
  for (const call of ['add', 'remove', 'erase']) await fails(space[call](used))
  await fails(space.openDoc(file.replace('s1b', 's1e')))
  await run(sam.peer.flush())
  await run(space.remove(sam.peer.author))
  await fails(same.erase(file))
  await run(space.erase(folder))
  seen.push(show(space), show(same))

  const { cache } = gateway.engine
  const { objects } = gateway.disk
  for (const name of await objects.list('')) seen.push(Buffer.from(await objects.get(name)))
  for (const { key } of cache.entries())
    for (const part of (await run(cache.parts(key))).keys())
      seen.push(Buffer.from(await run(cache.read(key, part))))

  const links = await Promise.all([used, revoked].map((it) => parseLink(spaceCrypto, it)))
  const generations = await run(secretsOf(olga, space.key))
  expect(generations.length).toBeGreaterThanOrEqual(6)
  const secrets = [
    ...generations,
    ...links.map((it) => it.seed),
    ...[file, folder].map((it) => parseAppKey(it).secret),
  ]
  const spellings = secrets.flatMap((secret) => {
    const bytes = Buffer.from(secret.reveal())
    return [bytes, bytes.toString('hex'), bytes.toString('base64'), base32.baseEncode(bytes).slice(0, 40)]
  })
  const everything = Buffer.concat(seen)
  expect(everything.includes(space.key)).toBe(true)
  for (const it of ['private ', used.slice(60, 100), revoked.slice(60, 100), ...spellings])
    expect(everything.includes(it), String(it)).toBe(false)
})
