// libp2p builds every subsystem whether or not it is used, so tree shaking cannot remove one. In a
// browser the pool makes all dials and keeps all addresses, and every identity is Ed25519. The modules
// below never have work to do there, and are replaced. The browser tests run on the result.
import { readFile } from 'node:fs/promises'

const idle = (name) => `export class ${name} { start() {} stop() {} }`

const REPLACEMENTS = {
  'libp2p/dist/src/connection-manager/connection-pruner.js': idle('ConnectionPruner'),
  'libp2p/dist/src/connection-manager/reconnect-queue.js': idle('ReconnectQueue'),
  'libp2p/dist/src/connection-manager/resolvers/index.js': 'export const dnsaddrResolver = undefined',
  'libp2p/dist/src/connection-manager/dial-queue.js': `export class DialQueue {
    dial() { throw new Error('Only the pool dials.') }
  }`,
  'libp2p/dist/src/connection-monitor.js': idle('ConnectionMonitor'),
  'libp2p/dist/src/content-routing.js': idle('CompoundContentRouting'),
  'libp2p/dist/src/peer-routing.js': idle('DefaultPeerRouting'),
  'libp2p/dist/src/random-walk.js': idle('RandomWalk'),
  'libp2p/dist/src/address-manager/index.js': `import { multiaddr } from '@multiformats/multiaddr'
    export class AddressManager {
      constructor(_, { listen = [] } = {}) { this.getListenAddrs = () => listen.map((text) => multiaddr(text)) }
    }`,
  // libp2p notes each peer's protocols here, for services that a browser does not run.
  '@libp2p/peer-store/dist/src/index.js': `import { NotFoundError } from '@libp2p/interface'
    export const persistentPeerStore = () => ({
      async merge() {},
      async patch() {},
      all: async () => [],
      async get() { throw new NotFoundError() },
    })`,
  'datastore-core/dist/src/memory.js': idle('MemoryDatastore'),
}

const OTHER_KEY_TYPES =
  /@libp2p[\\/]crypto[\\/]dist[\\/]src[\\/]keys[\\/](rsa|ecdsa|secp256k1)[\\/]utils\.js$/

async function refusingEachFunction(path) {
  const names = [...(await readFile(path, 'utf8')).matchAll(/^export (?:async )?function (\w+)/gm)]
  return `import { UnsupportedKeyTypeError } from '@libp2p/interface'
    function refuse() { throw new UnsupportedKeyTypeError('Seedmesh identities are Ed25519.') }
    export { ${names.map(([, name]) => `refuse as ${name}`)} }`
}

export const trimLibp2p = {
  name: 'trim-libp2p',
  setup(build) {
    for (const [path, contents] of Object.entries(REPLACEMENTS)) {
      const filter = new RegExp(`node_modules/${path}$`.replaceAll('/', '[\\\\/]'))
      build.onLoad({ filter }, () => ({ contents }))
    }
    build.onLoad({ filter: OTHER_KEY_TYPES }, async ({ path }) => ({
      contents: await refusingEachFunction(path),
    }))
  },
}
