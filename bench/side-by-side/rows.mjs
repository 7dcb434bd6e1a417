// What each row measures, and who takes part. An entry is one round of one contestant.
//
// Its `role` is seedmesh, peer or limit. Seedmesh is compared with the best peer on the same kind of `store`.
import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'
import { MIB, median } from '../harness/figures.mjs'
import { quiet } from '../harness/quiet.mjs'

const contestant = (name) => new URL(`contestants/${name}.mjs`, import.meta.url)
const directoryFor = (stage, store) => (store === 'disk' ? stage.directory() : undefined)
const speed = ([ms], { size }) => size / MIB / (ms / 1000)

/** A Node process serves, and a fresh Node process or page reads. Resolves to the time of each read. */
async function transfer(stage, work, { name, page, store, ...options }) {
  const job = { ...work, ...options, forPage: Boolean(page) }
  const ticket = await stage.node(contestant(name)).serve({ ...job, directory: directoryFor(stage, store) })
  const reader = page ? await stage.page(contestant(page)) : stage.node(contestant(name))
  await quiet()
  return reader.read({ ...job, ...ticket, directory: directoryFor(stage, store) })
}

async function pageToPage(stage, work, { name, page, store }) {
  const [seeder, reader] = [await stage.page(contestant(page)), await stage.page(contestant(page))]
  const meeting = name
    ? await stage.node(contestant(name)).serve({ budget: MIB, quota: 0 })
    : { answer: await reader.describe(await seeder.describe()) }
  const job = { ...work, ...meeting, directory: directoryFor(stage, store) }
  const ticket = await seeder.seed(job)
  await quiet()
  return reader.leech({ ...job, ...ticket })
}

/** A writer, a server and a subscriber, each a process. Resolves to when each update was issued and heard. */
async function updates(stage, pace, { name, store }) {
  const [server, writer, reader] = [1, 2, 3].map(() => stage.node(contestant(name)))
  const { address } = await server.serve({ directory: directoryFor(stage, store) })
  for (const leaf of [writer, reader])
    await leaf.open({ ...pace, address, directory: directoryFor(stage, store) })
  await quiet()
  const [heard, issued] = await Promise.all([reader.hear(), writer.write(pace)])
  return { heard, issued }
}

async function updateRate(stage, work, entry) {
  const { heard, issued } = await updates(stage, work, entry)
  return (1000 * work.count) / (heard.reduce((a, b) => Math.max(a, b)) - issued[0])
}

async function gzippedKB(_stage, _work, { file, source }) {
  const options = { bundle: true, write: false, minify: true, format: 'esm', legalComments: 'none' }
  const stdin = { contents: source, resolveDir: fileURLToPath(new URL('contestants', import.meta.url)) }
  const bytes = file
    ? readFileSync(new URL(file, import.meta.url))
    : (await build({ ...options, stdin })).outputFiles[0].contents
  return gzipSync(bytes, { level: 9 }).length / 1000
}

const seedmesh = (options) =>
  ['memory', 'disk'].map((store) => ({
    role: 'seedmesh',
    label: `Seedmesh, ${store}`,
    name: 'seedmesh',
    store,
    ...options,
  }))

const NODE_READERS = [
  ...seedmesh(),
  { role: 'peer', label: 'Helia light, memory', name: 'helia', store: 'memory' },
  { role: 'peer', label: 'Hypercore, disk', name: 'hypercore', store: 'disk' },
  { role: 'limit', label: 'bare libp2p, Noise', name: 'bare-libp2p', cipher: 'noise' },
  { role: 'limit', label: 'bare libp2p, TLS', name: 'bare-libp2p', cipher: 'tls' },
]
const UPDATERS = [...seedmesh(), { role: 'peer', label: 'y-websocket, memory', name: 'yjs', store: 'memory' }]

export const ROWS = {
  'node-bulk': {
    unit: 'MiB/s',
    work: (scale) => ({ size: 64 * MIB * scale, count: 1 }),
    entries: NODE_READERS,
    run: async (stage, work, entry) => speed(await transfer(stage, work, entry), work),
  },
  'browser-bulk': {
    unit: 'MiB/s',
    work: (scale) => ({ size: 64 * MIB * scale, count: 1 }),
    entries: [
      ...seedmesh({ page: 'seedmesh-page' }),
      { role: 'peer', label: 'Helia light, memory', name: 'helia', page: 'helia-page', store: 'memory' },
      { role: 'limit', label: 'plain WebSocket', name: 'plain-websocket', page: 'plain-page' },
    ],
    run: async (stage, work, entry) => speed(await transfer(stage, work, entry), work),
  },
  'browser-peer': {
    unit: 'MiB/s',
    work: (scale) => ({ size: 32 * MIB * scale, count: 1 }),
    entries: [
      ...seedmesh({ page: 'seedmesh-page' }).map((it) => ({ ...it, label: `${it.label}, prefer peers` })),
      {
        role: 'peer',
        label: 'WebTorrent, memory',
        name: 'tracker',
        page: 'webtorrent-page',
        store: 'memory',
      },
      { role: 'limit', label: 'plain data channel', page: 'plain-page' },
    ],
    run: async (stage, work, entry) => speed(await pageToPage(stage, work, entry), work),
  },
  'small-get': {
    unit: 'ms',
    lowerIsBetter: true,
    work: (scale) => ({ size: 1024, count: 200 * scale }),
    entries: NODE_READERS,
    run: async (stage, work, entry) => median(await transfer(stage, work, entry)),
  },
  'update-burst': {
    unit: 'updates/s',
    // Both may batch: Seedmesh does so by itself, and Yjs is given one transaction.
    work: (scale) => ({ count: 5000 * scale, isBurst: true }),
    entries: UPDATERS,
    run: updateRate,
  },
  'update-each': {
    unit: 'updates/s',
    extra: true,
    // Neither may batch: each write is one signed update, or one transaction.
    work: (scale) => ({ count: 5000 * scale }),
    entries: UPDATERS,
    run: updateRate,
  },
  'update-latency': {
    unit: 'ms',
    lowerIsBetter: true,
    // Reported beside the six that have a target.
    extra: true,
    work: (scale) => ({ count: 200 * scale, gapMs: 10 }),
    entries: UPDATERS,
    async run(stage, work, entry) {
      const { heard, issued } = await updates(stage, work, entry)
      return median(heard.map((atMs, n) => atMs - issued[n]))
    },
  },
  bundle: {
    unit: 'KB gzipped',
    lowerIsBetter: true,
    fixed: true,
    work: () => ({}),
    entries: [
      { role: 'seedmesh', label: 'Seedmesh', file: '../../dist/seedmesh.js' },
      // The very page of `browser-bulk`: WebSocket, Bitswap and UnixFS, with no WebRTC or relay.
      { role: 'peer', label: 'Helia, light', source: "export * from './helia-page.mjs'" },
      {
        role: 'other',
        label: 'Helia, default',
        source: "export { createHelia } from 'helia'; export { unixfs } from '@helia/unixfs'",
      },
      { role: 'other', label: 'WebTorrent', file: '../node_modules/webtorrent/dist/webtorrent.min.js' },
      { role: 'limit', label: 'bare libp2p', source: "export * from './bare-libp2p-page.mjs'" },
    ],
    run: gzippedKB,
  },
}
