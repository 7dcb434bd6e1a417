import { readFileSync } from 'node:fs'
import { ed25519 } from '@noble/curves/ed25519.js'
import { AEAD_AES_256_GCM, CipherSuite, KDF_HKDF_SHA256, KEM_DHKEM_X25519_HKDF_SHA256 } from 'hpke'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { utf8 } from '#core/base/bytes.ts'
import { Secret } from '#core/base/crypto.ts'
import { encodeKey, keyBytes } from '#core/base/keys.ts'
import { Hpke } from '#core/spaces/keys/hpke.ts'
import { hasValidProof, parseLink, readEntry } from '#core/spaces/model/index.ts'
import { browserCrypto } from '../../../../browser/src/crypto.ts'
import { nodeCrypto } from '../../../../node/src/crypto.ts'
import { readInvitation, secondImplementation } from './second-implementation.ts'
import { DOC, Member, meet, Team } from './team.ts'

const toText = (bytes) => Buffer.from(bytes).toString('base64')
const toBytes = (text) => new Uint8Array(Buffer.from(text, 'base64'))

/** A roster with every operation but the last, and a value that was written after each step. */
async function story() {
  const team = await Team.create(0, 'Ann')
  const { owner } = team
  const [removed, leaver, reader] = await team.members('admin', 'writer', 'reader')
  const values = [owner.write('0')]
  const step = async (change) => {
    const result = await change
    values.push(owner.write(String(values.length)))
    return result
  }
  await step(owner.remove(removed))
  await (await leaver.hear(owner)).leave()
  await step((await owner.hear(leaver)).upkeep())
  const [link, revoked] = [await owner.invite(), await owner.invite()]
  await step(owner.revoke(revoked))
  const joiner = await team.stranger()
  await joiner.join(link, 'Sam')
  await step((await owner.hear(joiner)).upkeep())
  await owner.do((it) => it.erase([DOC]))
  await meet(owner, reader, joiner)
  const holders = Object.entries({ owner, removed, leaver, reader, joiner })
  return {
    space: team.descriptor.key,
    owner: owner.id,
    invitation: link.text,
    seeds: Object.fromEntries(holders.map(([name, it]) => [name, toText(it.keyring.holder.seed.reveal())])),
    entries: [...owner.heard.values()].map(({ author, value }) => ({ author, value: toText(value) })),
    values: values.map(toText),
    blindedTitle: owner.cipher.blind(utf8('title')),
  }
}

const FIXTURE = JSON.parse(readFileSync(new URL('../fixtures/roster-1.json', import.meta.url), 'utf8'))
/** The values that each holder can open. */
const OPENED = { owner: '01234', reader: '01234', joiner: '01234', removed: '0', leaver: '01', link: '0123' }

describe.each([
  ['the fixture of format 1', async () => FIXTURE],
  ['a new roster', story],
])('%s', (_name, make) => {
  async function open() {
    const stored = await make()
    const entries = stored.entries.map(({ author, value }) => ({ author, value: toBytes(value) }))
    const seedOf = (name) =>
      name === 'link' ? readInvitation(stored.invitation).seed : toBytes(stored.seeds[name])
    const team = new Team(nodeCrypto)
    team.descriptor = { key: stored.space, owner: keyBytes(stored.owner) }
    const read = entries.map(({ author, value }) => readEntry(nodeCrypto, keyBytes(author), value))
    const product = (name) => {
      const id = encodeKey('author', ed25519.getPublicKey(seedOf(name)))
      return new Member(team, { id, seed: new Secret(seedOf(name)) }).take(...read)
    }
    const second = (name) => secondImplementation(stored.space, entries, seedOf(name))
    return { stored, read, values: stored.values.map(toBytes), product, second }
  }

  test('opens as far for each holder in both implementations', async () => {
    const { stored, read, values, product, second } = await open()
    for (const [name, opened] of Object.entries(OPENED)) {
      const [ours, theirs] = [await product(name), second(name)]
      expect(values.map((it) => ours.read(it)).join('')).toBe(opened)
      expect(values.map((it) => theirs.open(DOC, Uint8Array.of(1), it)).join('')).toBe(opened)
      expect([ours.cipher.blind(utf8('title')), theirs.blind(DOC, 'title')]).toEqual([
        stored.blindedTitle,
        stored.blindedTitle,
      ])
    }
    const { roster, nameOf } = await product('reader')
    expect([...roster.members].map(([author, role]) => [role, nameOf(author)])).toEqual([
      ['owner', 'Ann'],
      ['reader', undefined],
      ['writer', 'Sam'],
    ])
    expect([second('reader').names(), [...roster.erased]]).toEqual([['Ann', 'Sam'], [DOC]])
    for (const entry of read) expect(await hasValidProof(nodeCrypto, stored.space, entry)).toBe(true)
    expect(roster.stateOf((await parseLink(nodeCrypto, stored.invitation)).id, 0)).toBe('used-up')
    expect(readInvitation(stored.invitation).spaceHash).toEqual(keyBytes(stored.space))
  })

  test("takes the second implementation's rotation", async () => {
    const { product, second } = await open()
    const [joiner, reader] = [await product('joiner'), await product('reader')]
    const seed = new Uint8Array(32).fill(5)
    const entry = joiner.sign(second('joiner').rotate(joiner.id, [...reader.roster.members.keys()], seed))
    await reader.take(entry)
    expect([reader.keyring.roots.map((it) => it.event.entry.id), reader.due]).toEqual([[entry.id], undefined])
  })
})

describe('HPKE', () => {
  afterEach(() => void vi.unstubAllGlobals())

  test.each(['Node', 'a page', 'a plain-HTTP page'])(
    "in %s agrees with the library's own on WebCrypto",
    async (where) => {
      const suite = new CipherSuite(KEM_DHKEM_X25519_HKDF_SHA256, KDF_HKDF_SHA256, AEAD_AES_256_GCM)
      const [seed, secret, info] = [nodeCrypto.randomBytes(32), nodeCrypto.randomBytes(32), utf8('info')]
      const publicKey = ed25519.getPublicKey(seed)
      const pair = {
        publicKey: await suite.DeserializePublicKey(ed25519.utils.toMontgomery(publicKey)),
        privateKey: await suite.DeserializePrivateKey(ed25519.utils.toMontgomerySecret(seed), true),
      }
      const { encapsulatedSecret, ciphertext } = await suite.Seal(pair.publicKey, secret, { info })

      if (where === 'a plain-HTTP page')
        vi.stubGlobal('crypto', { getRandomValues: crypto.getRandomValues.bind(crypto) })
      await browserCrypto.loadSyncCipher()
      const hpke = new Hpke(where === 'Node' ? nodeCrypto : browserCrypto)
      const unwrap = await hpke.opener(new Secret(seed))
      const theirs = Uint8Array.of(...encapsulatedSecret, ...ciphertext)
      expect([await unwrap(theirs, info), await unwrap(theirs, utf8('other'))]).toEqual([secret, undefined])
      expect(await unwrap(new Uint8Array(80), info)).toBeUndefined()
      // Anybody could open a wrap for a point of small order.
      expect(await hpke.wrap(encodeKey('author', new Uint8Array(32)), secret, info)).toBeUndefined()
      const ours = await hpke.wrap(encodeKey('author', publicKey), secret, info)
      vi.unstubAllGlobals()
      expect(await suite.Open(pair, ours.slice(0, 32), ours.slice(32), { info })).toEqual(secret)
    },
  )
})
