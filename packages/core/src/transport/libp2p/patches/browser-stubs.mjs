// libp2p builds every subsystem whether or not it is used, so tree shaking cannot remove one. In a
// browser the pool makes all dials and keeps all addresses, and every identity is Ed25519. The modules
// below never have work to do there, so the build replaces them. The browser tests run on the result.
// This file is JavaScript because scripts/build/trim-libp2p.mjs imports it uncompiled.

const idle = (name) => `export class ${name} { start() {} stop() {} }`

/** A module that exports the same functions as `source`, each of which throws. */
function refusingEachFunction(source) {
  const names = [...source.matchAll(/^export (?:async )?function (\w+)/gm)]
  return `import { UnsupportedKeyTypeError } from '@libp2p/interface'
    function refuse() { throw new UnsupportedKeyTypeError('Seedmesh identities are Ed25519.') }
    export { ${names.map(([, name]) => `refuse as ${name}`)} }`
}

/** Applies each edit in turn. One that changes nothing fails the build, as the module has then changed. */
function edited(...edits) {
  return (source) =>
    edits.flat().reduce((text, { pattern, replacement }) => {
      const result = text.replace(pattern, replacement)
      if (result === text) throw new Error(`Nothing matches ${pattern}. Correct it in browser-stubs.mjs.`)
      return result
    }, source)
}

const replace = (pattern, replacement = '') => ({ pattern, replacement })
const method = (name) => new RegExp(`^ {4}(?:async )?${name}\\(.*\\{\\n[\\s\\S]*?^ {4}\\}\\n`, 'm')
const withoutMethods = (names) => names.split(' ').map((name) => replace(method(name)))
const emptyMethods = (names) => names.split(' ').map((name) => replace(method(name), `async ${name}() {}\n`))

/** Removes an import, and leaves its names undefined. */
const withoutImport = (from) => replace(new RegExp(`import \\{(.*)\\} from ["']${from}["'];`), 'let $1;')

const SILENT_LOGGER = `const log = Object.assign(() => {}, { error() {}, trace() {}, newScope: () => log })
  export const defaultLogger = () => ({ forComponent: () => log })`

/**
 * For every module of libp2p's own packages. Nothing in a page listens to its logs, metrics or progress
 * events, so those statements go, and so do the streaming decoders that protons writes for each message.
 */
export function withoutInstrumentation(source) {
  return source
    .replace(/^( +)(?:[\w.?]+\.)?(?:log|onProgress|metrics)\b(?:\??\.\w+)*(?:\?\.)?\(/gm, '$1false && 0(')
    .replace(/^( +)\}, function\* \(reader[\s\S]*?^\1\}\);$/gm, '});')
    .replace(/^ +function stream\(buf[\s\S]*?\.stream = stream;$/gm, '')
}

/** By a module's path under node_modules: its new source, or a function that makes that from the old. */
export const BROWSER_STUBS = {
  // The pool closes every connection before the node stops. connection-manager.ts adds the other members.
  'libp2p/dist/src/connection-manager/index.js': `export class DefaultConnectionManager {
    connectionPruner = { stop() {} }
  }`,
  'libp2p/dist/src/libp2p.js': edited(
    withoutMethods(
      'getConnections getDialQueue getPeers dial dialProtocol getMultiaddrs hangUp getPublicKey',
    ),
    withoutMethods('register unregister use unuse isDialable'),
    emptyMethods('#onDiscoveryPeer'),
  ),
  'libp2p/dist/src/registrar.js': edited(
    withoutMethods('getTopologies register unregister use unuse'),
    emptyMethods('_onDisconnect _onPeerUpdate _onPeerIdentify'),
  ),
  'libp2p/dist/src/transport-manager.js': edited(
    withoutMethods('afterStart dial listen listenTransportForMultiaddr ipv6Unsupported remove removeAll'),
    emptyMethods('stop'),
  ),
  'libp2p/dist/src/connection-manager/utils.js': `export const isDirect = (address) =>
    !/p2p-circuit(?!\\/webrtc)/.test(address)`,
  // node.ts replaces the one rule in it.
  'libp2p/dist/src/config/connection-gater.browser.js': 'export const connectionGater = (gater) => gater',
  'libp2p/dist/src/connection-monitor.js': idle('ConnectionMonitor'),
  'libp2p/dist/src/content-routing.js': idle('CompoundContentRouting'),
  'libp2p/dist/src/peer-routing.js': idle('DefaultPeerRouting'),
  'libp2p/dist/src/random-walk.js': idle('RandomWalk'),
  'libp2p/dist/src/address-manager/index.js': idle('AddressManager'),
  // libp2p notes each peer's protocols here, for services that a browser does not run.
  '@libp2p/peer-store/dist/src/index.js': `import { NotFoundError } from '@libp2p/interface'
    export const persistentPeerStore = () => ({
      async merge() {},
      async patch() {},
      all: async () => [],
      async get() { throw new NotFoundError() },
    })`,
  'datastore-core/dist/src/memory.js': idle('MemoryDatastore'),
  '@libp2p/logger/dist/src/index.js': SILENT_LOGGER,
  '@libp2p/noise/dist/src/logger.js': (source) =>
    source.replace(/^(export function \w+)[\s\S]*?^\}/gm, '$1() {}'),
  '@libp2p/noise/dist/src/metrics.js': 'export function registerMetrics() {}',
  // websockets.ts opens the socket.
  '@libp2p/websockets/dist/src/index.js': edited(
    withoutMethods('_connect createListener listenFilter dialFilter'),
  ),
  // relay-client.ts and webrtc.ts never start these transports, and call them only to make a connection.
  '@libp2p/circuit-relay-v2/dist/src/transport/index.js': edited(
    withoutMethods('start stop createListener listenFilter dialFilter'),
    replace(/^ {8}this\.discovery = new[\s\S]*?(?=^ {8}this\.started = false)/m),
  ),
  // A page asks for circuits and takes them, and never for a reservation.
  '@libp2p/circuit-relay-v2/dist/src/pb/index.js': edited(
    ['Reservation', 'ReservationVoucher', 'Envelope'].map((name) =>
      replace(new RegExp(`^\\(function \\(${name}\\) [\\s\\S]*?^\\}\\).*`, 'm')),
    ),
  ),
  '@libp2p/webrtc/dist/src/private-to-private/transport.js': edited(
    withoutMethods('start stop createListener listenFilter dialFilter'),
  ),
  // The offerer closes its first channel as soon as it opens, and waits for that. Firefox misses the close of a
  // channel that it has not yet announced, so one handshake in thirty with it would hang. The channel stays open.
  '@libp2p/webrtc/dist/src/private-to-private/initiate-connection.js': edited(
    replace(/^ {8}channel\.close\(\);$[\s\S]*?'close', \{[\s\S]*?\}\);$/m),
  ),
  // A page only answers, and has no addresses to sign.
  '@libp2p/identify/dist/src/identify.js': edited(
    withoutMethods('_identify identify maybeAddObservedAddress'),
    withoutImport('@libp2p/peer-record'),
    replace('isGlobalUnicast, isPrivate, '),
  ),
  '@libp2p/identify/dist/src/utils.js': edited(
    withoutMethods('start stop'),
    withoutImport('@libp2p/peer-record'),
  ),
  '@libp2p/ping/dist/src/ping.js': edited(withoutMethods('start stop ping')),
  'multiformats/dist/src/bases/base256emoji.js': 'export {}',
  '@libp2p/crypto/dist/src/keys/rsa/utils.js': refusingEachFunction,
  '@libp2p/crypto/dist/src/keys/ecdsa/utils.js': refusingEachFunction,
  '@libp2p/crypto/dist/src/keys/secp256k1/utils.js': refusingEachFunction,
}
