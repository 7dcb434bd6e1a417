// The gateway of the docs benchmarks.
import { readFileSync } from 'node:fs'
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
const growth = { ownMiB: 0, mappedMiB: 0 }

/** Resident memory. LevelDB maps its files, and the kernel takes those pages back when it needs them. */
function resident() {
  const status = readFileSync('/proc/self/status', 'utf8')
  const mib = (name) => Number(status.match(`${name}:\\s*(\\d+)`)[1]) / 1024
  return { ownMiB: mib('RssAnon'), mappedMiB: mib('RssFile') }
}

export function watch() {
  const start = resident()
  setInterval(() => {
    for (const [name, mib] of Object.entries(resident()))
      growth[name] = Math.max(growth[name], mib - start[name])
  }, 50)
  delays.enable()
}

/** The most since `watch`. */
export const watched = () => ({
  growthMiB: growth.ownMiB,
  mappedMiB: growth.mappedMiB,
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
