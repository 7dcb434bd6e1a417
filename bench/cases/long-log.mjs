// What a whole log of a million entries costs a gateway whose heap is capped, and how long a reader of its end waits
// while a new gateway copies it. Writing the log takes minutes, so LOG_DIRECTORY may name a place to keep it in.
import { existsSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { onStage } from '../harness/stage.mjs'

const GATEWAY = new URL('../docs/gateway.mjs', import.meta.url)
const LEAF = new URL('../docs/chat.mjs', import.meta.url)
const CAPPED = { heapMiB: 256 }
const PER_WRITER = 100_000
const LIMIT_MS = 1_800_000
const networkKey = 'the network key of the long log benchmark'

async function write(stage, dataDir, length) {
  const address = await stage.node(GATEWAY, CAPPED).serve(dataDir)
  for (let from = 0; from < length; from += PER_WRITER) {
    const writer = stage.node(LEAF)
    await writer.write({ address, from, to: from + PER_WRITER })
    await writer.end()
  }
}

async function readWhole(stage, dataDir, length) {
  const gateway = stage.node(GATEWAY, CAPPED)
  const address = await gateway.serve(dataDir)
  await gateway.watch()
  const ms = await stage.node(LEAF, { heapMiB: 4096 }).readWhole({ address, length })
  const { growthMiB, mappedMiB, pauseMs } = await gateway.watched()
  return [
    { name: `all of ${length}: opened in`, value: ms / 1000, unit: 's' },
    {
      name: `all of ${length}: the gateway grew by`,
      value: growthMiB,
      unit: 'MiB',
      note: 'target: under 256',
    },
    { name: `all of ${length}: and mapped of its files`, value: mappedMiB, unit: 'MiB' },
    { name: `all of ${length}: its longest pause`, value: pauseMs, unit: 'ms', note: 'target: under 200' },
  ]
}

async function readWhileCopied(stage, dataDir, length) {
  const [old, added] = [stage.node(GATEWAY, CAPPED), stage.node(GATEWAY, CAPPED)]
  const address = await old.serveInNetwork({ dataDir, networkKey })
  await added.serveInNetwork({ dataDir: stage.directory(), networkKey, join: [address] })
  await added.watch()
  await sleep(2000)
  const { ms, numbers } = await stage.node(LEAF).read({ address, last: 50 })
  if (numbers.length !== 50 || numbers.at(-1) !== length - 1) throw new Error(`The reader got ${numbers}.`)
  await sleep(10_000)
  const { growthMiB, pauseMs } = await added.watched()
  return [
    { name: 'last 50, while a new gateway copies it', value: ms, unit: 'ms' },
    { name: 'the new gateway, in ten seconds of that: grew by', value: growthMiB, unit: 'MiB' },
    { name: 'the new gateway: its longest pause', value: pauseMs, unit: 'ms' },
  ]
}

export default function run({ quick }) {
  const length = quick ? PER_WRITER : 1_000_000
  return onStage(async (outer) => {
    const dataDir = `${process.env.LOG_DIRECTORY ?? outer.directory()}/${length}`
    const step = (work) => onStage((stage) => work(stage, dataDir, length), LIMIT_MS)
    if (!existsSync(dataDir)) await step(write)
    return [...(await step(readWhole)), ...(await step(readWhileCopied))]
  }, 2 * LIMIT_MS)
}
