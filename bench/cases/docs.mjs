// Live docs through a gateway process that stores on disk: latency, a burst, and opening a large doc.
//
//   npm run build && scripts/offline node bench/cases/docs.mjs [ROW_PREFIX...]
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { cleanUp, startCommand, tempDir } from '../load/processes.mjs'

const ROUNDS = 3
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

const ROWS = {
  'latency-memory': (lab) => latency(lab, false),
  'latency-disk': (lab) => latency(lab, true),
  'burst-5k-memory': (lab) => burst(lab, 5000, false),
  'burst-5k-disk': (lab) => burst(lab, 5000, true),
  'burst-50k-memory': (lab) => burst(lab, 50_000, false),
  'open-10k': (lab) => open(lab, 10_000, 'burst'),
  'open-100k': (lab) => open(lab, 100_000, 'burst'),
  // Each field under a signature of its own, as in a chat.
  'signed-open-10k': (lab) => open(lab, 10_000, 'awaited'),
  'signed-open-100k': (lab) => open(lab, 100_000, 'awaited', 1),
}

async function pass(writer, reader, name, count, pace) {
  await writer('open', name)
  await reader('open', name)
  await reader('listen', count)
  return [await writer('write', count, pace), await reader('heard')]
}

async function latency({ leaf }, onDisk) {
  const [sent, heard] = await pass(await leaf(onDisk), await leaf(onDisk), 'latency', 300, 'spaced')
  const delays = sent.map((atMs, n) => heard[n] - atMs).sort((a, b) => a - b)
  return { medianMs: median(delays), p99Ms: delays[Math.floor(0.99 * delays.length)] }
}

async function burst({ leaf }, count, onDisk) {
  const rates = []
  for (let round = 0; round < ROUNDS; round++) {
    const [sent, heard] = await pass(await leaf(onDisk), await leaf(onDisk), `burst ${round}`, count, 'burst')
    rates.push((1000 * count) / (heard.at(-1) - sent[0]))
  }
  return { perSecond: median(rates), least: Math.min(...rates), most: Math.max(...rates) }
}

async function open({ leaf }, count, pace, rounds = ROUNDS) {
  const writer = await leaf(false)
  await writer('open', 'large')
  await writer('write', count, pace)
  const opens = []
  for (let round = 0; round < rounds; round++) {
    const reader = await leaf(false)
    const { ms, fields } = await reader('open', 'large')
    if (fields !== count) throw new Error(`The reader got ${fields} fields of ${count}.`)
    opens.push({ ms, peakMiB: await reader('peakMiB') })
  }
  return { ms: median(opens.map((it) => it.ms)), peakMiB: median(opens.map((it) => it.peakMiB)) }
}

async function measure(row) {
  const { url } = await startCommand(tempDir())
  const children = []
  async function leaf(onDisk) {
    const child = fork(new URL('../docs/peer.mjs', import.meta.url))
    const died = once(child, 'exit').then(() => [undefined])
    children.push(child)
    async function call(command, ...args) {
      child.send({ command, args })
      const [reply] = await Promise.race([once(child, 'message'), died])
      if (!reply) throw new Error(`A leaf ended during ${command}.`)
      return reply.result
    }
    await call('start', { gateways: url, storage: onDisk && tempDir() })
    return call
  }
  try {
    return await row({ leaf })
  } finally {
    for (const child of children) child.kill('SIGKILL')
    cleanUp()
  }
}

const prefixes = process.argv.slice(2)
for (const [name, row] of Object.entries(ROWS)) {
  if (prefixes.length > 0 && !prefixes.some((prefix) => name.startsWith(prefix))) continue
  const figures = Object.entries(await measure(row)).map(([unit, value]) => [
    unit,
    Number(value.toPrecision(3)),
  ])
  console.log(JSON.stringify({ [name]: Object.fromEntries(figures) }))
}
