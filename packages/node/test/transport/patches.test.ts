import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { keepInitChannel } from '#core/transport/libp2p/patches/init-channel.mjs'
import { root } from '../../../../scripts/root.mjs'

const readJson = (path) => JSON.parse(readFileSync(root + path, 'utf8'))

test('an edit that no longer matches its module fails', () => {
  expect(() => keepInitChannel('export function initiateConnection() {}')).toThrow(/has changed/)
})

test('each patched package is pinned to the one version that is installed', () => {
  const { devDependencies } = readJson('package.json')
  const locked = Object.entries(readJson('package-lock.json').packages)
  const patched = [
    'circuit-relay-v2',
    'identify',
    'ping',
    'interface',
    'interface-internal',
    'kad-dht',
    'noise',
    'utils',
    'webrtc',
    'websockets',
    'yamux',
  ]
  for (const name of ['libp2p', ...patched.map((it) => `@libp2p/${it}`)]) {
    const copies = locked.filter(([path]) => path.endsWith(`node_modules/${name}`))
    expect(
      copies.map(([, { version }]) => version),
      name,
    ).toEqual([devDependencies[name]])
  }
})
