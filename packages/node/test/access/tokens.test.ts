import { createHmac } from 'node:crypto'
import { describe, expect, test, vi } from 'vitest'
import { parseDuration } from '../../src/cli/flags.ts'
import { readTokenSecret, verifyToken } from '../../src/gateway/config/signed-tokens.ts'
import { signToken } from '../../src/index.ts'
import { ECHO, echo, serveEcho } from '../nat/echo.ts'
import { joinedLeaf, nextEvent, runCommand, spawnGateway, startGateway, startLeaf } from '../support/index.ts'

const tokenSecret = 'a secret that only these tests know'
const NOW = 1_800_000_000
const verify = (token, nowMs = NOW * 1000) =>
  verifyToken(readTokenSecret(tokenSecret, 'secret'), token, nowMs, 'https://gateway.test')

/** A token as a backend in another language would make it. */
function handMade(claims, { alg = 'HS256', secret = tokenSecret } = {}) {
  const text = [{ alg }, claims].map((it) => Buffer.from(JSON.stringify(it)).toString('base64url')).join('.')
  return `${text}.${
    alg === 'none'
      ? ''
      : createHmac(`sha${alg.slice(2)}`, secret)
          .update(text)
          .digest('base64url')
  }`
}

describe('a signed token', () => {
  test('may be made by any JWT library', async () => {
    const token = handMade({ sub: 42, access: 'admin', quota: '1GB', exp: NOW + 1, nbf: NOW + 5, iss: 'app' })
    expect(await verify(token)).toEqual({
      access: 'admin',
      user: '42',
      quota: 1e9,
      expires: NOW * 1000 + 1000,
    })
  })

  test.each([['seedmesh'], ['https://gateway.test/'], [['billing', 'https://gateway.test']]])(
    'may have the audience %j',
    async (aud) => expect(await verify(handMade({ access: 'read', aud }))).toEqual({ access: 'read' }),
  )

  test.each([
    ['has expired', { access: 'read', exp: NOW }],
    ['has expired', { access: 'read', exp: 0 }],
    ['in seconds', { access: 'read', exp: NOW * 1000 }],
    ['exp must be a number', { access: 'read', exp: 'tomorrow' }],
    ['not valid yet', { access: 'read', nbf: NOW + 3600 }],
    ['access must be', { sub: 'ann' }],
    ['access must be', { access: false }],
    ['"sub" is the user): user must be', { access: 'read', sub: 'a\nb' }],
    ['quota must be', { access: 'read', quota: -1 }],
    ["this gateway's secret", { access: 'read' }, { secret: 'another' }],
    ['another service', { access: 'read', aud: 'billing' }],
    ['another service', { access: 'read', aud: ['https://gateway.test.example', 'billing'] }],
    ['another service', { access: 'read', aud: [] }],
    ['HS256', { access: 'read' }, { alg: 'none' }],
    ['HS256', { access: 'read' }, { alg: 'HS512' }],
  ])('is refused with "%s" for %j', async (why, claims, options = {}) => {
    await expect(verify(handMade(claims, options))).rejects.toMatchObject({
      code: 'FORBIDDEN',
      message: expect.stringContaining(why),
    })
  })

  test.each([
    [undefined, { user: 'ann' }],
    ['x'.repeat(31), { user: 'ann' }],
    [tokenSecret, { user: 'ann', access: undefined }],
    [tokenSecret, { user: 'ann', expiresInMs: undefined }],
    [tokenSecret, {}],
    [tokenSecret, { user: 'ann', access: 'root' }],
    [tokenSecret, { user: 'ann', expiresIn: 5 }],
    [tokenSecret, { user: 'ann', expiresInMs: '1h' }],
    [tokenSecret, { user: 'ann', expiresInMs: 0 }],
  ])('is not made from %j and %j', async (secret, options) => {
    await expect(signToken(secret, options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  })

  test('and authorize must both admit a peer, which gets the narrower access', async () => {
    const authorize = ({ claims }) => ({ ann: claims, bob: 'read', eve: 'admin' })[claims.user] ?? false
    const gateway = await startGateway({ tokenSecret, authorize })
    const outcomes = []
    for (const [user, access] of [
      ['ann', 'write'],
      ['bob', 'write'],
      ['eve', 'read'],
      ['joe', 'admin'],
    ]) {
      const leaf = await startLeaf(gateway, { token: `${await signToken(tokenSecret, { user, access })}\n` })
      leaf.on('error', () => {})
      outcomes.push(
        await leaf.put(user).then(
          () => 'ok',
          (error) => error.message,
        ),
      )
    }
    const readOnly = expect.stringContaining('not to write')
    expect(outcomes).toEqual(['ok', readOnly, readOnly, expect.stringContaining('not accepted')])
  })

  test('is the only kind that a gateway with a secret takes', async () => {
    await expect(startGateway({ tokenSecret, token: 'shared' })).rejects.toThrow('Leave out token')
    await expect(startGateway({ tokenSecret: 'x'.repeat(31) })).rejects.toThrow('at least 32 bytes')
  })
})

test('a token of 9,000 bytes is refused at once, from a string or a function', async () => {
  const gateway = await startGateway({ token: 'secret' })
  const tooLong = { code: 'INVALID_ARGUMENT', message: expect.stringContaining('9000') }
  await expect(startLeaf(gateway, { token: 'x'.repeat(9000) })).rejects.toMatchObject(tooLong)
  const leaf = await startLeaf(gateway, { token: () => 'x'.repeat(9000) })
  leaf.on('error', () => {})
  await expect(leaf.put('hello', { timeoutMs: Infinity })).rejects.toMatchObject(tooLong)
})

test('a user whom authorize refuses, then disconnect, loses a WebRTC link and every gateway', async () => {
  let banned = false
  const options = {
    authorize: ({ token }) => !(banned && token === 'eve') && 'write',
    networkKey: tokenSecret,
  }
  const first = await startGateway(options)
  const second = await startGateway({ ...options, join: first.url })
  const [ann, eve] = [
    await joinedLeaf(second, { token: 'ann' }),
    await joinedLeaf([first, second], { token: 'eve' }),
  ]
  eve.on('error', () => {})
  serveEcho(ann)
  const direct = nextEvent(eve, 'connection:open', ({ connection }) => connection.transport === 'webrtc')
  await vi.waitFor(() => eve.network.dial(ann.id), 10_000)
  await direct
  await echo(eve, ann.id, new Uint8Array(10))

  const cut = [ann, second].map((it) => nextEvent(it, 'peer:disconnect', ({ peerId }) => peerId === eve.id))
  banned = true
  await first.network.disconnect(eve.id)
  await Promise.all(cut)
  await expect(eve.put('more')).rejects.toMatchObject({ code: 'FORBIDDEN' })
  await expect(eve.network.openStream(ann.id, ECHO)).rejects.toThrow()
})

describe('seedmesh token', () => {
  const env = { SEEDMESH_TOKEN_SECRET: tokenSecret }

  test('prints what a gateway with the same secret admits', async () => {
    const made = await runCommand(['token', '--user', 'ann', '--quota', '1GB', '--expires', '30d'], { env })
    const { expires, ...granted } = await verify(made.stdout.trim(), Date.now())
    expect(granted).toEqual({ access: 'write', user: 'ann', quota: 1e9 })
    expect((expires - Date.now()) / 86_400_000).toBeCloseTo(30, 2)

    const shell = { ...env, SEEDMESH_TOKEN: made.stdout }
    const { url } = await spawnGateway({ env: shell })
    const put = (env) => runCommand(['put', '-', '-g', url], { input: 'hello', env })
    expect(await put(shell)).toMatchObject({ code: 0 })
    expect(await put({ SEEDMESH_TOKEN: tokenSecret })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('seedmesh token'),
    })
  })

  test('says which variable it needs', async () => {
    const stderr = expect.stringContaining('SEEDMESH_TOKEN_SECRET')
    expect(await runCommand(['token', '--user', 'ann'])).toMatchObject({ code: 2, stdout: '', stderr })
  })

  test('reads a time with its unit, and guesses at none', () => {
    const read = ['90s', '15m', '1.5 hours', '2hrs', '7D', '1w'].map(
      (text) => parseDuration(text, '--expires') / 1000,
    )
    expect(read).toEqual([90, 900, 5400, 7200, 604_800, 604_800])
    for (const text of ['30', '1M', '1mo', '5ms', '0d', '-1d', '']) {
      expect(() => parseDuration(text, '--expires')).toThrow('--expires must be a time')
    }
  })
})
