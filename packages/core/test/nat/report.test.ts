import { expect, test } from 'vitest'
import { SeedmeshError } from '#core/base/errors.ts'
import { buildReport } from '#core/nat/diagnostics/report.ts'

const HEALTHY = {
  isGateway: false,
  gateways: [{ address: '/ip4/203.0.113.1/tcp/4001/ws', answers: true, rttMs: 12 }],
  failures: new Map(),
  observed: [{ address: '/ip4/203.0.113.7', observers: ['G'], verdict: 'observed' }],
  advertised: [],
  unreached: [],
  isLocal: false,
  stun: [{ host: '203.0.113.1', port: 4001 }],
  view: { answers: 2, translated: true, varies: false },
  lacksWebRtc: false,
  relay: ['an address'],
  storage: { durable: false, budget: 1024, used: 0 },
  wantsStorage: false,
}

test.each([
  ['two that agree', { answers: 2, translated: true, varies: false }, 'cone', 'open'],
  ['two that differ', { answers: 2, translated: true, varies: true }, 'symmetric', 'open'],
  ['one, which cannot tell', { answers: 1, translated: true, varies: false }, 'unknown', 'open'],
  ["the socket's own address", { answers: 1, translated: false, varies: false }, 'none', 'open'],
  ['no answer', { answers: 0, translated: false, varies: false }, 'unknown', 'blocked'],
  ['no probe', undefined, 'unknown', 'unknown'],
])('STUN observations: %s', (_name, view, nat, udp) => {
  expect(buildReport({ ...HEALTHY, view })).toMatchObject({ nat, udp })
})

test('a gateway on this side of the router says nothing about it', () => {
  const view = { answers: 2, translated: false, varies: false }
  expect(buildReport({ ...HEALTHY, view, stun: [{ host: '192.168.1.9', port: 4001 }] }).nat).toBe('unknown')
})

test('behind a symmetric NAT, a TURN server that works is named as the path, and not advised', () => {
  const view = { answers: 2, translated: true, varies: true }
  const { summary } = buildReport({ ...HEALTHY, view, turnWorks: true })
  expect(summary).toMatch(/TURN: works.*goes through your TURN server/s)
  expect(summary).not.toContain('iceServers')
})

test('a healthy peer has no faults', () => {
  expect(buildReport(HEALTHY).summary).toMatch(/answers in 12 ms.*203\.0\.113\.7.*No faults found\.$/s)
})

test.each([
  [{ gateways: [] }, 'seedmesh gateway'],
  [{ gateways: [{ address: 'G', answers: false, error: 'refused' }] }, 'TCP port'],
  [
    {
      gateways: [{ address: 'G', answers: false, error: 'no' }],
      failures: new Map([['G', new SeedmeshError('FORBIDDEN', 'no')]]),
    },
    'token',
  ],
  [{ observed: [{ address: '/ip4/127.0.0.1', verdict: 'observed' }] }, '--trust-proxy'],
  [{ observed: [{ address: '/ip4/203.0.113.7', verdict: 'disputed' }] }, 'addresses.add()'],
  [{ lacksWebRtc: true }, 'reinstall'],
  [{ wantsStorage: true }, 'private browsing'],
])('%j is one fault, whose advice names %s', (change, advice) => {
  expect(buildReport({ ...HEALTHY, ...change }).faults).toMatchObject([
    { advice: expect.stringContaining(advice) },
  ])
})
