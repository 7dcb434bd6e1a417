import { cpSync, readFileSync } from 'node:fs'
import { gunzipSync } from 'node:zlib'
import { filled } from '../packages/core/test/cache/samples.ts'
import { releasedDist } from '../scripts/test/released.mjs'
import { createPeerIn, expect, lacks, test } from './support/fixtures.ts'

/** What a peer with no network finds in its storage. It runs in a page too. */
async function survey(
  { blob, pinned, doc: key, log, privateDoc, privateBlob, folder },
  peer = globalThis.peer,
) {
  const entries = peer.cache.entries()
  const doc = await peer.openDoc(key)
  return {
    author: peer.author,
    entries,
    blob: (await peer.get(blob)).join(),
    pinned: new TextDecoder().decode(await peer.get(pinned)),
    doc: { ...doc.state, bytes: [...doc.state.bytes] },
    writer: doc.meta('title').author,
    // The kinds of data that format 1 did not have.
    more: log && [
      (await peer.openLog(log)).entries.map((it) => it.value),
      (await peer.openDoc(privateDoc)).state.title,
      new TextDecoder().decode(await peer.get(privateBlob)),
      new TextDecoder().decode(await peer.get((await peer.list(folder))[0].key)),
    ],
  }
}

for (const format of [1, 2]) {
  const fixture = (name) => new URL(`./fixtures/format-${format}/${name}`, import.meta.url)
  const contents = JSON.parse(readFileSync(fixture('contents.json'), 'utf8'))

  function copyOf(name, directory) {
    cpSync(fixture(name), directory, { recursive: true })
    return directory
  }

  const expected = ({ author, entries, writer = author }) => ({
    author,
    entries,
    blob: filled(300_000).join(),
    pinned: 'a pinned blob',
    doc: { title: `format ${format}`, nested: { list: [1, 2.5, null, 'é'] }, bytes: [1, 2, 3] },
    writer,
    more: format > 1 ? [['first', 'second'], 'private', 'a private blob', 'in a folder'] : undefined,
  })

  test(`a gateway's data directory of format ${format} opens, and is served`, async ({
    startGateway,
    nodePeer,
    tempDir,
  }) => {
    const made = contents.gateway
    const gateway = await startGateway({ dataDir: copyOf('gateway', await tempDir()), pin: made.configured })
    expect(gateway.id).toBe(made.id)
    // Its docs and logs become the operator's pins, and move into the archive.
    const pinsOf = (entries) => Object.fromEntries(entries.map(({ key, pinned }) => [key, pinned]))
    const kept = made.entries.map((it) => ({ ...it, pinned: it.pinned || !it.key.startsWith('s1b') }))
    await expect.poll(() => pinsOf(gateway.cache.entries())).toEqual(pinsOf(kept))
    expect(await survey(made, gateway)).toEqual({ ...expected(made), entries: expect.any(Array) })
    const leaf = await nodePeer({ gateways: gateway.url })
    expect(await survey(made, leaf)).toEqual({ ...expected(made), author: leaf.author, entries: [] })
    if (format === 1) return
    const user = await nodePeer({ gateways: gateway.url, author: made.user })
    expect((await user.remotePins()).pins.map((it) => it.key)).toEqual([made.remote])
    await expect(user.put('blocked')).rejects.toMatchObject({ code: 'BLOCKED' })
  })

  test(`a Node peer's data directory of format ${format} opens, and its unsent write goes out`, async ({
    gateway,
    nodePeer,
    tempDir,
  }) => {
    const made = contents.leaf
    const storage = copyOf('leaf', await tempDir())
    const offline = await nodePeer({ storage })
    expect(offline.id).toBe(made.id)
    expect(await survey(made, offline)).toEqual(expected(made))
    await offline.stop()
    await (await nodePeer({ storage, gateways: gateway.url })).flush()
    expect(new TextDecoder().decode(await gateway.get(made.unsent))).toBe('not yet sent')
  })

  test(`a database of format ${format} opens, takes writes, and keeps them over a reload with no network`, async ({
    openPage,
  }) => {
    const made = contents.browser
    const page = await openPage()
    await page.evaluate(async (dump) => {
      const revive = (_, it) => {
        if (it?.blob) return new Blob([it.blob])
        return it?.base64 ? Uint8Array.from(atob(it.base64), (c) => c.charCodeAt(0)) : it
      }
      const { version, objectStore, records } = JSON.parse(dump, revive)
      const request = indexedDB.open('seedmesh', version)
      request.onupgradeneeded = () => {
        const store = request.result.createObjectStore(objectStore)
        for (const [key, value] of records) store.put(value, key)
      }
      await new Promise((resolve) => request.addEventListener('success', resolve))
      request.result.close()
    }, gunzipSync(readFileSync(fixture('indexeddb.json.gz'))).toString())

    await createPeerIn(page)
    expect(await page.evaluate(survey, made)).toEqual(expected(made))
    const added = await page.evaluate(async (key) => {
      await (await peer.openDoc(key)).update({ title: 'changed' })
      return peer.put('added')
    }, made.doc)

    await page.reload()
    await createPeerIn(page)
    const again = await page.evaluate(survey, made)
    expect(again).toMatchObject({ author: made.author, doc: { title: 'changed' }, pinned: 'a pinned blob' })
    expect(again.entries.map((entry) => entry.key)).toEqual(
      expect.arrayContaining([added, made.unsent, made.blob]),
    )
  })
}

test('a database that this version has opened is refused untouched by the first release', async ({
  openPage,
  site,
}) => {
  test.skip(...lacks('released'))
  site.serve('/released.js', readFileSync(`${releasedDist()}seedmesh.js`))
  site.serve('/released', '<script src="/released.js"></script>')
  const page = await openPage({ url: `${site.url}/released` })
  await createPeerIn(page)
  const key = await page.evaluate(() => peer.put('from the first release'))
  const read = async () => {
    await page.goto(site.url)
    await createPeerIn(page)
    return page.evaluate(async (key) => new TextDecoder().decode(await peer.get(key)), key)
  }
  expect(await read()).toBe('from the first release')
  await page.goto(`${site.url}/released`)
  await expect(createPeerIn(page)).rejects.toThrow(/newer Seedmesh \(format 3/)
  expect(await read()).toBe('from the first release')
})
