import { execFileSync } from 'node:child_process'
import { describe, expect, test } from 'vitest'
import { utf8 } from '#core/base/bytes.ts'
import { lacks } from '../../../../../scripts/test/lacks.mjs'
import { memoryRecords } from '../../../../core/test/access/stage.ts'
import { certificateId } from '../../../src/gateway/acme/renewal-info.ts'
import {
  earliestAttempt,
  renewalTime,
  retryDelayMs,
  timeInWindow,
  windowCheckDelayMs,
  withFailure,
} from '../../../src/gateway/acme/schedule.ts'
import { loadState, saveState } from '../../../src/gateway/acme/state.ts'
import { readGatewayOptions } from '../../../src/gateway/config/options.ts'

const HOUR = 3_600_000
const DAY = 24 * HOUR

describe('the schedule', () => {
  test('renews with a third of the life left, or half of a short one, and never at once', () => {
    expect(renewalTime(0, 90 * DAY, HOUR)).toBe(60 * DAY)
    expect(renewalTime(0, 160 * HOUR, HOUR)).toBe(80 * HOUR)
    expect(renewalTime(0, 8 * DAY, 365 * DAY)).toBe(367 * DAY)
  })

  test("follows the authority's window, but not past the certificate's end, and asks again within bounds", () => {
    const validity = { validFromMs: 0, validToMs: 90 * DAY }
    expect(timeInWindow({ startMs: 70 * DAY, endMs: 72 * DAY }, validity, 0.5)).toBe(71 * DAY)
    expect(timeInWindow({ startMs: 95 * DAY, endMs: 96 * DAY }, validity, 0)).toBe(81 * DAY)
    expect([0, 1000, HOUR, 9 * DAY].map((it) => windowCheckDelayMs(it))).toEqual([
      6 * HOUR,
      60_000,
      HOUR,
      DAY,
    ])
  })

  test.each([
    ['runs on', 1, false],
    ['runs on', 2, false],
    ['restarts in a loop', 1, true],
    ['restarts in a loop', 2, true],
  ])(
    'of a gateway that %s, with %i orders an attempt, fails at most five an hour',
    (_, failedOrders, restarts) => {
      const failure = { unreachable: false, failedOrders, retryAfterMs: 0 }
      let history = { failedOrdersAtMs: [], notBeforeMs: 0 }
      const times = []
      for (let nowMs = DAY, attempts = 1; nowMs < 4 * DAY; attempts++) {
        times.push(...Array(failedOrders).fill(nowMs))
        history = withFailure(history, failure, nowMs)
        nowMs = Math.max(
          earliestAttempt(history),
          nowMs + (restarts ? 2000 : retryDelayMs(failure, attempts, 0)),
        )
      }
      expect(times.length).toBeGreaterThan(12)
      expect(Math.min(...times.slice(5).map((it, i) => it - times[i]))).toBeGreaterThanOrEqual(HOUR)
    },
  )
})

test("a certificate's id keeps the zero byte before a serial number whose first bit is set", async ({
  skip,
}) => {
  skip(...lacks('openssl'))
  const args = 'req -x509 -newkey ed25519 -nodes -keyout /dev/null -subj /CN=a -set_serial 0x87654321'
  const cert = `${execFileSync('openssl', args.split(' '), { stdio: 'pipe' })}`
  expect(await certificateId(cert)).toMatch(/^[\w-]{27}\.AIdlQyE$/)
})

describe('the stored state', () => {
  const settings = { directoryUrl: 'https://ca.test/dir', host: 'a.test' }

  test('keeps the account for another name, and not for another authority', async () => {
    const records = memoryRecords()
    const state = { ...(await loadState(records, settings)), renewAtMs: 5 }
    await saveState(records, state)
    expect(await loadState(records, settings)).toMatchObject(state)
    expect(await loadState(records, { ...settings, host: 'b.test' })).toMatchObject({
      accountKey: state.accountKey,
      renewAtMs: 0,
    })
    expect(
      (await loadState(records, { ...settings, directoryUrl: 'https://other.test/' })).accountKey,
    ).not.toBe(state.accountKey)
  })

  test('is replaced if damaged, and refused if newer', async () => {
    const warnings = []
    const load = (text) =>
      loadState(memoryRecords(new Map([['acme', utf8(text)]])), settings, {
        warn: (_, it) => warnings.push(it),
      })
    expect(await load('{"version":1,"acc')).toMatchObject({ renewAtMs: 0 })
    expect(warnings).toEqual([expect.stringContaining('damaged')])
    await expect(load('{"version":2}')).rejects.toMatchObject({ code: 'STORAGE_FAILED' })
  })
})

// Only read, so that no gateway starts with the default authority.
describe('the options', () => {
  const read = (more) =>
    readGatewayOptions(
      { tls: 'auto', dataDir: 'data', quota: 0, publicAddress: 'https://example.com', ...more },
      String,
    )

  test.each([
    [{}, 443, 443],
    [{ publicAddress: 'example.com' }, 443, 443],
    [{ publicAddress: 'example.com:8443' }, 8443, 8443],
    [{ publicAddress: 'example.com', port: 8443 }, 8443, 8443],
    [{ publicAddress: 'https://example.com:8443/mesh' }, 8443, 8443],
    [{ port: 4001 }, 4001, 443],
  ])('%j listen on %i, and are reached on %i', (more, port, publicPort) => {
    expect(read(more)).toMatchObject({ port, autoTls: { host: 'example.com', publicPort } })
  })

  test.each([
    [{ tls: 'on' }, 'can only be "auto"'],
    [{ tlsCert: 'a', tlsKey: 'b' }, 'not both'],
    [{ publicAddress: undefined }, 'needs an https://'],
    [{ publicAddress: 'http://example.com' }, 'needs an https://'],
    [{ dataDir: undefined }, 'needs dataDir'],
    [{ publicAddress: 'localhost' }, 'only for public names'],
    [{ publicAddress: '192.168.1.2' }, 'only for public names'],
    [{ acmeDirectory: 'http://ca.test/dir' }, 'must be the https:// URL'],
    [{ acmeEmail: 'ann' }, 'one email address'],
  ])('%j are refused: %s', (more, why) => {
    expect(() => read(more)).toThrow(why)
  })

  test('of the authority need tls', () => {
    expect(() => readGatewayOptions({ acmeEmail: 'ann@example.com' }, String)).toThrow(
      'no use without tls auto',
    )
  })
})
