import { createPrivateKey } from 'node:crypto'
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs'
import { networkInterfaces } from 'node:os'
import { beforeEach, expect, test } from 'vitest'
import { lacks } from '../../../../../scripts/test/lacks.mjs'
import { watchCertificate } from '../../../src/gateway/tcp/tls-certificate.ts'
import { connectTlsWith, joinedLeaf, makeCertificate, request, startGateway } from '../../support/index.ts'

beforeEach(({ skip }) => skip(...lacks('openssl')))

/** Watches with a clock whose one timer the test fires, by `poll()`. */
async function watch({ tlsCert, tlsKey }) {
  const warnings = []
  let next = () => {}
  const after = (_, fn) => {
    next = fn
    return () => {}
  }
  const log = { info() {}, warn: ({ reason }) => warnings.push(reason) }
  const certificate = await watchCertificate(
    { cert: tlsCert, key: tlsKey },
    { clock: { now: Date.now, after }, log, optionName: (name) => name },
  )
  return { certificate, warnings, poll: () => next() }
}

test('a renewed certificate is served without a restart, and nobody is disconnected', async () => {
  const [first, second] = [makeCertificate('first'), makeCertificate('second')]
  connectTlsWith({ ca: [first.ca, second.ca] })
  const gateway = await startGateway(first.files)
  const served = async () => (await request(`${gateway.url}/healthz`)).certificate.subject.CN
  expect(gateway.url).toBe(`https://localhost:${gateway.port}`)
  expect(await served()).toBe('first')
  const leaf = await joinedLeaf(gateway)
  const connection = leaf.network.connection(gateway.id)
  expect(connection.remoteAddress).toContain('/tls/ws')

  copyFileSync(second.files.tlsCert, first.files.tlsCert)
  copyFileSync(second.files.tlsKey, first.files.tlsKey)
  await expect.poll(served, { timeout: 30_000, interval: 200 }).toBe('second')
  expect(await gateway.get(await leaf.put('over TLS'))).toHaveLength(8)
  expect(leaf.network.connections(gateway.id)).toContain(connection)
  // The command's default address is plain, and must go on working on the gateway's own machine.
  expect((await request(`http://localhost:${gateway.port}/healthz`)).status).toBe(200)
})

test('plain HTTP from another address is sent on to HTTPS', async ({ skip }) => {
  skip(...lacks('namespace'))
  const { address } = Object.values(networkInterfaces())
    .flat()
    .find((it) => !it.internal && it.family === 'IPv4')
  const { port } = await startGateway({
    ...makeCertificate().files,
    host: address,
    publicAddress: address,
    quota: 0,
  })
  expect(await request(`http://${address}:${port}/seedmesh.js`)).toMatchObject({
    status: 308,
    headers: { location: `https://${address}:${port}/seedmesh.js` },
  })
})

test('a renewal that is half done leaves the old certificate in force, with one warning', async () => {
  const [first, second] = [makeCertificate(), makeCertificate()]
  const { certificate, warnings, poll } = await watch(first.files)
  const before = certificate.tlsOptions().secureContext
  copyFileSync(second.files.tlsCert, first.files.tlsCert)
  await poll()
  await poll()
  expect(certificate.tlsOptions().secureContext).toBe(before)
  expect(warnings).toEqual([expect.stringContaining('does not belong')])

  copyFileSync(second.files.tlsKey, first.files.tlsKey)
  await poll()
  expect(certificate.tlsOptions().secureContext).not.toBe(before)
})

test.each([
  ['with a byte-order mark and CRLF', (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`],
  ['in UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['indented, under a note', (text) => `Renewed in May\n\n${text.replace(/^/gm, '    ')}`],
])('PEM files may be saved %s', async (_, resave) => {
  const { files, ca } = makeCertificate('resaved')
  for (const path of Object.values(files)) writeFileSync(path, resave(readFileSync(path, 'utf8')))
  const gateway = await startGateway(files)
  expect((await request(`${gateway.url}/healthz`, { ca })).certificate.subject.CN).toBe('resaved')
})

test('files that cannot serve are named, with the reason', async () => {
  const { tlsCert, tlsKey } = makeCertificate().files
  await expect(watch({ tlsCert: `${tlsCert}.gone`, tlsKey })).rejects.toThrow(
    /gone \(tlsCert\): no such file/,
  )
  await expect(watch({ tlsCert: tlsKey, tlsKey: tlsCert })).rejects.toThrow(/key\.pem \(tlsCert\) holds no/)
  await expect(watch({ tlsCert, tlsKey: tlsCert })).rejects.toThrow(/cert\.pem \(tlsKey\) holds no/)
  const locked = { type: 'pkcs8', format: 'pem', cipher: 'aes-256-cbc', passphrase: 'secret' }
  writeFileSync(tlsKey, createPrivateKey(readFileSync(tlsKey)).export(locked))
  await expect(watch({ tlsCert, tlsKey })).rejects.toThrow(/protected by a passphrase/)
})
