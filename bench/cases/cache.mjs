// The seeding cache alone: the cost of an operation at two sizes, start-up when full, and each store's speed.
// The cache is not exported, so this case bundles it from source.
import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { chromium } from '@playwright/test'
import { build } from 'esbuild'
import { forBrowser, forNode } from '../../scripts/build/bundles.mjs'
import { root } from '../../scripts/root.mjs'
import { findChromium } from '../../scripts/test/programs.mjs'

const ROWS = {
  'memory-operations-100k': [inNode, 'operations', 100_000],
  'memory-operations-1m': [inNode, 'operations', 1_000_000],
  'disk-bulk': [inNode, 'bulk'],
  'disk-appends': [inNode, 'appends', 20_000],
  'disk-start-100k': [inNode, 'startUp', 100_000],
  'disk-start-1m': [inNode, 'startUp', 1_000_000],
  'indexeddb-bulk': [inChromium, 'bulk'],
  'indexeddb-appends': [inChromium, 'appends', 2000],
  'indexeddb-start-2k': [inChromium, 'startUp', 2000],
  'indexeddb-start-20k': [inChromium, 'startUp', 20_000],
}

async function inNode(directory, name, count = 0) {
  // Inside the checkout, so that the program finds classic-level.
  const outfile = `${root}node_modules/.cache/seedmesh-bench/cache.mjs`
  await build({ ...forNode, entryPoints: ['bench/cache/node.mjs'], outfile, write: true })
  const args = ['--expose-gc', outfile, name, count, directory]
  return JSON.parse((await promisify(execFile)(process.execPath, args)).stdout)
}

async function inChromium(directory, name, count = 0) {
  const bundle = await build({
    ...forBrowser,
    entryPoints: ['bench/cache/page.mjs'],
    format: 'iife',
    globalName: 'Bench',
  })
  // A profile on disk: that of a new context keeps IndexedDB in memory.
  const browser = await chromium.launchPersistentContext(directory, {
    executablePath: findChromium(),
    args: ['--disable-background-networking', '--disable-gpu'],
  })
  const server = createServer((_, response) => response.end('bench')).listen(0, '127.0.0.1')
  try {
    await once(server, 'listening')
    const page = await browser.newPage()
    await page.goto(`http://127.0.0.1:${server.address().port}`)
    await page.addScriptTag({ content: bundle.outputFiles[0].text })
    return await page.evaluate(([name, count]) => Bench.measure(name, count), [name, count])
  } finally {
    await browser.close()
    server.close()
  }
}

const UNITS = {
  touchNs: ['touch', 'ns'],
  writeAndEvictNs: ['write-and-evict', 'ns'],
  chargedBytesPerEntry: ['charged', 'B/entry'],
  memoryBytesPerEntry: ['in-memory', 'B/entry'],
  diskBytesPerEntry: ['on-disk', 'B/entry'],
  writeMiBPerSecond: ['write', 'MiB/s'],
  readMiBPerSecond: ['read', 'MiB/s'],
  syncedAppendsPerSecond: ['synced', 'per second'],
  startUpMs: ['open', 'ms'],
}
const SLOW = /-(1m|20k)$/

/** `quick` leaves out the tenfold sizes. `only` is a pattern for the rows to run. */
export default async function run({ quick = false, only = /./ } = {}) {
  const results = []
  for (const [row, [measure, ...args]] of Object.entries(ROWS)) {
    if (!only.test(row) || (quick && SLOW.test(row))) continue
    const directory = mkdtempSync(join(tmpdir(), 'seedmesh-bench-'))
    try {
      for (const [figure, value] of Object.entries(await measure(directory, ...args))) {
        const [label, unit] = UNITS[figure]
        results.push({ name: `cache-${row}-${label}`, value: Math.round(value), unit })
      }
    } finally {
      rmSync(directory, { recursive: true, force: true })
    }
  }
  return results
}
