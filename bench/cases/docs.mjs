// Live docs between Node processes, through a gateway that stores on disk: latency, a burst, and opening.
import { figure, median } from '../harness/figures.mjs'
import { onStage } from '../harness/stage.mjs'

async function startGateway(stage) {
  const gateway = stage.node(new URL('../side-by-side/contestants/seedmesh.mjs', import.meta.url))
  const { address } = await gateway.serve({ directory: stage.directory() })
  return async (store = 'memory') => {
    const actor = stage.node(new URL('../docs/peer.mjs', import.meta.url))
    return {
      actor,
      ...(await actor.open({ address, directory: store === 'disk' ? stage.directory() : undefined })),
    }
  }
}

/** When each of `count` writes was made, and when a subscriber's callback had it. */
function pass(store, count, pace) {
  return onStage(async (stage) => {
    const startLeaf = await startGateway(stage)
    const [writer, reader] = await Promise.all([startLeaf(store), startLeaf(store)])
    await reader.actor.listen(count)
    return { sent: await writer.actor.write({ count, pace }), heard: await reader.actor.heard() }
  })
}

async function latency(store) {
  const { sent, heard } = await pass(store, 300, 'spaced')
  const delays = sent.map((atMs, n) => heard[n] - atMs).sort((a, b) => a - b)
  const note = `99th percentile ${delays[Math.floor(0.99 * delays.length)].toFixed(1)}`
  return { ...figure(`write to callback, leaves in ${store}`, 'ms', [median(delays)]), note }
}

async function burst(store, count, rounds) {
  const rates = []
  for (let round = 0; round < rounds; round++) {
    const { sent, heard } = await pass(store, count, 'burst')
    rates.push((1000 * count) / (heard.at(-1) - sent[0]))
  }
  return figure(`burst of ${count}, leaves in ${store}`, 'updates/s', rates)
}

function opening(count, pace, rounds) {
  return onStage(async (stage) => {
    const startLeaf = await startGateway(stage)
    await (await startLeaf()).actor.write({ count, pace })
    const [times, peaks] = [[], []]
    for (let round = 0; round < rounds; round++) {
      const { actor, ms, fields } = await startLeaf()
      if (fields !== count) throw new Error(`The reader got ${fields} fields of ${count}.`)
      times.push(ms)
      peaks.push(await actor.peakMiB())
    }
    const name = `open ${count} fields, ${pace === 'burst' ? 'written in a burst' : 'each signed alone'}`
    return [figure(name, 'ms', times), figure(`${name}: peak resident`, 'MiB', peaks)]
  })
}

export default async function run({ quick }) {
  const rounds = quick ? 1 : 3
  return [
    await latency('memory'),
    await latency('disk'),
    await burst('memory', 5000, rounds),
    await burst('disk', 5000, rounds),
    await burst('memory', 50_000, 1),
    ...(await opening(10_000, 'burst', rounds)),
    ...(await opening(100_000, 'burst', rounds)),
    ...(await opening(10_000, 'awaited', rounds)),
    ...(quick ? [] : await opening(100_000, 'awaited', 1)),
  ]
}
