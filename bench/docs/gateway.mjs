// The gateway of the docs benchmarks.
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { createGateway } from '../../dist/node.js'
import { MIB } from '../harness/figures.mjs'

setFlagsFromString('--expose-gc')
const collect = runInNewContext('gc')

export const serve = async (dataDir) => (await createGateway({ port: 0, dataDir })).url

export const serveInNetwork = async (options) => (await createGateway({ port: 0, ...options })).url

const delays = monitorEventLoopDelay({ resolution: 5 })
let startMiB = 0

export function watch() {
  startMiB = process.memoryUsage.rss() / MIB
  delays.enable()
}

/** Since `watch`. */
export const watched = () => ({
  growthMiB: process.resourceUsage().maxRSS / 1024 - startMiB,
  pauseMs: delays.max / 1e6,
})

export async function usage() {
  // V8 frees the dead buffers on another thread, after the collection has returned.
  collect()
  await sleep(50)
  collect()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  const { user, system } = process.cpuUsage()
  return { liveMiB: (heapUsed + arrayBuffers) / MIB, cpuMs: (user + system) / 1000, atMs: performance.now() }
}
