import { expect, test } from 'vitest'
import { storageKey } from '../../src/index.ts'
import { joinedLeaf, request, startGateway } from '../support/index.ts'

const text = (bytes) => new TextDecoder().decode(bytes)
const packed = Array.from({ length: 70 }, (_, i) => ({ path: `notes/${i}`, data: `note ${i}` }))

test.each([false, true])('get, stream and stat take KEY/PATH (encrypt: %s)', async (encrypt) => {
  const gateway = await startGateway()
  const large = 'x'.repeat(300_000)
  const key = await gateway.putFiles([...packed, { path: 'Café/A b?.TXT'.normalize('NFD'), data: large }], {
    encrypt,
  })
  const peer = await joinedLeaf(gateway)
  expect(text(await peer.get(`${key}/notes/12`, { start: 5 }))).toBe('12')
  expect(await new Response(peer.stream(`${key}/Café/A b?.TXT`)).text()).toBe(large)
  expect(await peer.stat(`${key}/Café/A b?.TXT`)).toEqual({ kind: 'blob', size: 300_000, heldBytes: 300_000 })
  expect((await peer.stat(`${key}/`)).kind).toBe('folder')
  for (const [target, code] of [
    [`${key}/notes`, 'NOT_FOUND'],
    [`${key}/notes/../notes/1`, 'NOT_FOUND'],
    [`${key}/`, 'INVALID_KEY'],
    [`${key.slice(0, -1)}/notes/1`, 'INVALID_KEY'],
    [`${await gateway.put('a blob')}/name`, 'INVALID_ARGUMENT'],
    // Although the listing is in memory by now.
    ...(encrypt ? [[`${storageKey(key)}/notes/1`, 'INVALID_KEY']] : []),
  ])
    await expect(peer.get(target)).rejects.toMatchObject({ code })
})

test("/files gives a directory's index.html, and lets only a folder whose page was shown be embedded", async () => {
  const gateway = await startGateway()
  const files = (name) =>
    ['index.html', 'a b/index.html', 'font'].map((path) => ({ path, data: `${name} ${path}` }))
  const [key, other] = [await gateway.putFiles(files('one')), await gateway.putFiles(files('two'))]
  const get = (path, headers = {}) => request(`${gateway.url}/${path}`, { headers })
  const asFont = { origin: 'null', 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'font' }
  expect((await get(`files/${key}/font`, asFont)).status).toBe(403)

  expect((await get(`files/${key}/`)).text).toBe('one index.html')
  expect((await get(`files/${key}/a%20b/`)).text).toBe('one a b/index.html')
  expect(await get(`files/${key}/a%20b`)).toMatchObject({ status: 308, headers: { location: './a%20b/' } })
  expect(JSON.parse((await get(`files/${key}`)).text)).toHaveLength(3)

  expect((await get(`files/${key}/font`, asFont)).text).toBe('one font')
  for (const [path, headers] of [
    [`files/${other}/font`, asFont],
    [`metrics?/files/${key}/font`, asFont],
    [`files/${key}/font`, { ...asFont, 'sec-fetch-dest': 'empty' }],
    [`files/${key}/font`, { ...asFont, origin: 'https://other.example' }],
  ])
    expect([path, (await get(path, headers)).status]).toEqual([path, 403])
})
