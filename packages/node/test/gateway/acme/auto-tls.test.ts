import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { describe, expect, test } from 'vitest'
import { lacks } from '../../../../../scripts/test/lacks.mjs'
import { useSeaweed } from '../../buckets/seaweed.ts'
import {
  connectTlsWith,
  defer,
  freePort,
  joinedLeaf,
  request,
  spawnCommand,
  spawnGateway,
  startGateway,
  tempDir,
} from '../../support/index.ts'
import { startPebble, startPebbleProxy } from './pebble.ts'

const PEBBLE = ['pebble', 'pebble-challtestsrv', 'openssl']

const startS3 = useSeaweed()

function spawnWith(pebble, port, publicAddress, more = []) {
  const args = ['--public-address', publicAddress, '--host', '127.0.0.1', ...pebble.args, ...more]
  return spawnGateway({ port, args, env: pebble.env })
}

/** The certificate at a port, which must be valid for `servername`, or else for the IP address. */
async function served({ root }, port, servername, ip = '127.0.0.1') {
  return (await request(`https://${ip}:${port}/healthz`, { ca: root, servername })).certificate
}

const logged = (gateway, start) => gateway.logs().filter((it) => it.msg.startsWith(start))

describe('with pebble', () => {
  test('a name is proved on the one port, and a restart orders nothing', async ({ skip }) => {
    skip(...lacks(...PEBBLE))
    const port = await freePort()
    const pebble = await startPebble({ tlsPort: port })
    const gateway = await spawnWith(pebble, port, 'https://gateway.test', [
      '--acme-email',
      'ann@gateway.test',
    ])
    expect(gateway.url).toBe('https://gateway.test')
    const first = await served(pebble, port, 'gateway.test')
    expect(logged(gateway, 'automatic TLS accepts')).toMatchObject([
      { terms: expect.stringContaining('data:text/plain') },
    ])
    expect((await request(`http://127.0.0.1:${port}/metrics`)).text).toContain(
      `seedmesh_tls_certificate_expiry_timestamp_seconds ${Date.parse(first.valid_to) / 1000}\n`,
    )
    expect(await gateway.stop()).toMatchObject({ code: 0 })

    const again = await gateway.restart()
    expect((await served(pebble, port, 'gateway.test')).serialNumber).toBe(first.serialNumber)
    await again.stop()
    expect(pebble.stdout().match(/Added order/g)).toHaveLength(1)
  })

  test('an IP address is renewed with nobody disconnected, and kept when a renewal fails', async ({
    skip,
  }) => {
    skip(...lacks(...PEBBLE))
    const port = await freePort()
    const pebble = await startPebble({ tlsPort: port, lifeSeconds: 6 })
    const gateway = await spawnWith(pebble, port, 'https://127.0.0.1')
    // Not verified here, as these certificates may expire on a busy machine.
    connectTlsWith({ rejectUnauthorized: false })
    const first = await served(pebble, port)
    expect(first.subjectaltname).toBe('IP Address:127.0.0.1')
    const leaf = await joinedLeaf(`https://127.0.0.1:${port}`)
    const connection = leaf.network.connection(gateway.id)

    await gateway.printed(/got a TLS certificate.*got a TLS certificate/s)
    await pebble.stop()
    await gateway.printed(/could not renew/)
    const kept = await served(pebble, port)
    expect(kept.serialNumber).not.toBe(first.serialNumber)
    expect(logged(gateway, 'could not renew')[0]).toMatchObject({
      advice: expect.stringContaining('can reach'),
      validTo: new Date(kept.valid_to).toISOString(),
    })
    await leaf.put('over TLS')
    expect(leaf.network.connections(gateway.id)).toContain(connection)
  })

  test('a download that fails is tried again, also after a restart, and nothing more is issued', async ({
    skip,
  }) => {
    skip(...lacks(...PEBBLE))
    const port = await freePort()
    let isDown = true
    const pebble = await startPebbleProxy(
      { tlsPort: port },
      ({ path }) => isDown && path.startsWith('/certZ/') && { status: 503 },
    )
    const gateway = await spawnWith(pebble, port, 'https://gateway.test')
    await gateway.printed(/could not get/)
    await gateway.kill()
    isDown = false
    await gateway.restart()
    expect((await served(pebble, port, 'gateway.test')).subjectaltname).toBe('DNS:gateway.test')
    expect(pebble.stdout().match(/Added order|Issued certificate/g)).toEqual([
      'Added order',
      'Issued certificate',
    ])
  })

  test('with a bucket, a gateway on an empty disk has its certificate, and orders none', async (context) => {
    context.skip(...lacks(...PEBBLE))
    const [s3, port] = [await startS3(context), await freePort()]
    const pebble = await startPebble({ tlsPort: port })
    const serials = []
    for (let starts = 0; starts < 2; starts++) {
      const gateway = await spawnWith(pebble, port, 'https://gateway.test', ['--archive', s3.url])
      serials.push((await served(pebble, port, 'gateway.test')).serialNumber)
      await gateway.kill()
    }
    expect(serials[1]).toBe(serials[0])
    expect(pebble.stdout().match(/Added order/g)).toHaveLength(1)
  })

  test('an order that the authority has forgotten is placed anew', async ({ skip }) => {
    skip(...lacks(...PEBBLE))
    const port = await freePort()
    let first: string
    let isForgotten = false
    const pebble = await startPebbleProxy({ tlsPort: port }, ({ path }) => {
      if (path.startsWith('/my-order/')) first ??= path
      return isForgotten ? path === first && { status: 404 } : path.startsWith('/certZ/') && { status: 503 }
    })
    const gateway = await spawnWith(pebble, port, 'https://gateway.test')
    await gateway.stop()
    isForgotten = true
    await gateway.restart()
    expect((await served(pebble, port, 'gateway.test')).subjectaltname).toBe('DNS:gateway.test')
  })

  test('a certificate is renewed when the authority says so, by an order that names it', async ({ skip }) => {
    skip(...lacks(...PEBBLE))
    const port = await freePort()
    const hoursAhead = (hours) => new Date(Date.now() + hours * 3_600_000).toISOString()
    let suggestedWindow = { start: hoursAhead(2), end: hoursAhead(3) }
    const [asked, replaced] = [[], []]
    const pebble = await startPebbleProxy({ tlsPort: port, hasRenewalInfo: true }, ({ path, payload }) => {
      if (path === '/order-plz') replaced.push(payload.replaces)
      if (payload?.replaces)
        return { status: 409, body: { type: 'urn:ietf:params:acme:error:alreadyReplaced' } }
      if (!path.startsWith('/renewal-info/')) return undefined
      asked.push(path.split('/')[2])
      return { status: 200, body: { suggestedWindow } }
    })
    const gateway = await spawnWith(pebble, port, 'https://gateway.test')
    await gateway.printed(/set the time to renew/)
    const [{ renewAt }] = logged(gateway, 'the certificate authority set')
    expect([suggestedWindow.start <= renewAt, renewAt <= suggestedWindow.end]).toEqual([true, true])
    const first = await served(pebble, port, 'gateway.test')
    const text = execFileSync(
      'openssl',
      ['x509', '-inform', 'der', '-noout', '-ext', 'authorityKeyIdentifier'],
      { input: first.raw },
    )
    const [keyId, serial] = asked[0].split('.').map((it) => Buffer.from(it, 'base64url').toString('hex'))
    expect(`${text}`.replaceAll(':', '').toLowerCase()).toMatch(new RegExp(`(\\s|keyid)${keyId}\\s`))
    expect(BigInt(`0x${serial}`)).toBe(BigInt(`0x${first.serialNumber}`))
    await gateway.stop()

    // As for a revoked certificate. It is said of the next one too, which must not be renewed at once.
    suggestedWindow = { start: hoursAhead(-2), end: hoursAhead(-1) }
    const again = await gateway.restart()
    await again.printed(/got a TLS certificate.*set the time to renew/s)
    expect((await served(pebble, port, 'gateway.test')).serialNumber).not.toBe(first.serialNumber)
    await again.stop()
    expect([...new Set(replaced)]).toEqual([undefined, asked[0]])
    expect(pebble.stdout().match(/Added order/g)).toHaveLength(2)
  })

  test.for([
    ['https://gateway.test', 443, 'gateway.test', '127.0.0.43'],
    ['https://127.0.0.44:8443', 8443, undefined, '127.0.0.44'],
  ])('%s is served at its own port, with no --port', async ([address, port, name, ip], { skip }) => {
    skip(...lacks(...PEBBLE, 'root', 'namespace'))
    const pebble = await startPebble({ ip, tlsPort: 443, httpPort: 80 })
    const args = ['gateway', '--public-address', address, '--host', ip, ...pebble.args]
    const gateway = await spawnCommand(args, { env: pebble.env })
    await gateway.printed(/TLS +automatic, on the terms of service of 127/)
    expect((await served(pebble, port, name, ip)).subjectaltname).toContain(name ?? ip)
    await expect(request(`http://${ip}/`)).rejects.toMatchObject({ code: 'ECONNREFUSED' })
  })

  test('a port that the authority cannot reach is named, and restarts keep within the rate limit', async ({
    skip,
  }) => {
    skip(...lacks(...PEBBLE, 'namespace'))
    const port = await freePort()
    const pebble = await startPebble()
    let gateway = await spawnWith(pebble, port, `gateway.test:${port}`, ['--acme-email', 'ann@gateway.test'])
    await gateway.printed(/could not get/)
    expect(logged(gateway, 'could not get')).toMatchObject([
      {
        reason: expect.stringContaining('refused'),
        advice: expect.stringContaining('TCP port 80 or 443 of gateway.test'),
      },
    ])
    expect((await request(`http://127.0.0.1:${port}/metrics`)).text).toContain('expiry_timestamp_seconds 0\n')
    for (let i = 0; i < 2; i++) {
      await gateway.kill()
      gateway = await gateway.restart()
    }
    await gateway.printed(/waiting to ask/)
    expect(pebble.stdout().match(/Added order/g)).toHaveLength(4)
  })
})

describe('with an authority that', () => {
  async function startAuthority(answer) {
    const server = createServer(answer)
    await once(server.listen(0, '127.0.0.1'), 'listening')
    defer(() => server.close().closeAllConnections())
    const acmeDirectory = `http://127.0.0.1:${server.address().port}/dir`
    return {
      publicAddress: '127.0.0.1',
      host: '127.0.0.1',
      quota: 0,
      tls: 'auto',
      acmeDirectory,
      dataDir: tempDir(),
    }
  }

  test('limits the rate, its Retry-After is kept, also by a restart', async () => {
    let requests = 0
    const options = await startAuthority((_, response) => {
      requests++
      response.writeHead(429, { 'retry-after': '7200', 'content-type': 'application/problem+json' })
      response.end(JSON.stringify({ type: 'urn:ietf:params:acme:error:rateLimited', detail: 'too many' }))
    })
    const gateway = await startGateway(options)
    const { retryAt, reason } = gateway.logs.find((it) => it.msg === 'could not get a TLS certificate')
    expect(reason).toBe('too many')
    expect((Date.parse(retryAt) - Date.now()) / 3_600_000).toBeCloseTo(2, 1)
    await gateway.stop()
    expect((await startGateway(options)).logs).toContainEqual(expect.objectContaining({ retryAt }))
    expect(requests).toBe(1)
  })

  test('is some other web page, the log says so', async () => {
    const gateway = await startGateway(await startAuthority((_, response) => response.end('<html>')))
    expect(gateway.logs).toContainEqual(
      expect.objectContaining({ reason: expect.stringContaining('not an ACME directory') }),
    )
  })
})
