// The parts of scripts/build.mjs: bundling, type declarations, licence notices and writing to dist/.
// What each bundle is made from, and with which esbuild options.
import { readFile } from 'node:fs/promises'
import { INITIATOR, keepInitChannel } from '../../packages/core/src/transport/libp2p/patches/init-channel.mjs'
import { root } from '../root.mjs'
import { declareNodeGlobals, nodeGlobalsByPath } from './node-globals.mjs'

/** Native code cannot be bundled. The last two are accelerators that `ws` uses if they are installed. */
const NATIVE = /^(classic-level|node-datachannel|bufferutil|utf-8-validate)(\/|$)/

/**
 * Loads each native package when the code that imports it first runs, so that a missing binary is an
 * error which that code can catch, and in a way that an app's own bundler does not try to follow.
 */
const nativeAtRunTime = {
  name: 'native-at-run-time',
  setup(build) {
    build.onResolve({ filter: NATIVE }, ({ path }) => ({ path, namespace: 'native' }))
    build.onLoad({ filter: /./, namespace: 'native' }, ({ path }) => ({
      contents: `module.exports = require('./load-native.mjs').loadNative(${JSON.stringify(path)})`,
      resolveDir: `${root}scripts/build`,
    }))
  },
}

/**
 * @libp2p/webrtc loads its X.509 libraries with itself, which stops a process for a tenth of a second or more.
 * Only webrtc-direct needs them, so a leaf's first connection to another leaf goes without.
 */
const certificatesOnDemand = {
  name: 'certificates-on-demand',
  setup(build) {
    build.onLoad({ filter: /@libp2p[\\/]webrtc[\\/]dist[\\/]src[\\/]index\.js$/ }, async ({ path }) => {
      const source = await readFile(path, 'utf8')
      const [line, from] = /^import { WebRTCDirectTransport } from (.*);$/m.exec(source) ?? []
      if (!line) throw new Error('@libp2p/webrtc has changed how it imports its direct transport.')
      const lazy = `new (require(${from}).WebRTCDirectTransport)(`
      return { contents: source.replace(line, '').replace('new WebRTCDirectTransport(', lazy) }
    })
  },
}

const initChannel = {
  name: 'init-channel',
  setup(build) {
    build.onLoad({ filter: INITIATOR }, async ({ path }) => ({
      contents: keepInitChannel(await readFile(path, 'utf8')),
    }))
  },
}

const shared = { absWorkingDir: root, bundle: true, write: false, legalComments: 'none', logLevel: 'warning' }

export const forBrowser = { ...shared, platform: 'browser', target: 'es2022', plugins: [initChannel] }

export const forNode = {
  ...shared,
  platform: 'node',
  target: 'node20.19',
  format: 'esm',
  plugins: [nativeAtRunTime, certificatesOnDemand],
  // The CommonJS packages in an ES bundle still ask for these.
  banner: {
    js: `const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);
const __filename = require('node:url').fileURLToPath(import.meta.url);
const __dirname = require('node:path').dirname(__filename);`,
  },
}

export const bundles = {
  script: {
    ...forBrowser,
    entryPoints: ['packages/browser/src/index.ts'],
    outfile: 'dist/seedmesh.js',
    format: 'iife',
    globalName: 'Seedmesh',
    define: { 'import.meta.url': '""' },
    minify: true,
  },
  // A classic script, which an app can register, or load with `importScripts` or `import`.
  worker: {
    ...forBrowser,
    entryPoints: ['packages/browser/src/urls/worker.ts'],
    outfile: 'dist/seedmesh-worker.js',
    format: 'iife',
  },
  // One ES module, for a page that imports it by its URL.
  browser: {
    ...forBrowser,
    entryPoints: ['packages/browser/src/index.ts'],
    outfile: 'dist/browser.js',
    format: 'esm',
    // Given the readable form, webpack 5.114's minifier drops a variable that a shorthand property names.
    minify: true,
    sourcemap: 'external',
  },
  // CommonJS, which dist/node.js re-exports: `import` and `require` then share one copy of each class.
  node: {
    ...forNode,
    entryPoints: ['packages/node/src/index.ts'],
    outfile: 'dist/node.cjs',
    format: 'cjs',
    define: { 'import.meta.url': 'bundleUrl', ...nodeGlobalsByPath },
    banner: {
      js: `'use strict';
const bundleUrl = require('node:url').pathToFileURL(__filename).href;
${declareNodeGlobals}`,
    },
  },
  cli: {
    ...forNode,
    entryPoints: ['packages/node/src/cli/main.ts'],
    outfile: 'dist/cli.js',
    banner: { js: `#!/usr/bin/env node\n${forNode.banner.js}` },
  },
}
