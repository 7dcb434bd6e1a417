// A gateway whose archive is a real S3 server, 30 ms away. It needs SeaweedFS's `weed` on PATH.
// --only names one part: flush, typing, start, history or bulk.
import { setTimeout as sleep } from 'node:timers/promises'
import { startBucketProxy } from '../../scripts/test/bucket-proxy.mjs'
import { runSeaweed } from '../../scripts/test/seaweed.mjs'
import { onStage } from '../harness/stage.mjs'

const [GATEWAY, LEAF, BARE_CLIENT, STREAMER] = [
  'archive/gateway',
  'archive/leaf',
  'archive/bare-client',
  'blobs/streamer',
].map((path) => new URL(`../${path}.mjs`, import.meta.url))
const DELAY_MS = 30
const LIMIT_MS = 1_800_000

const row = (name, value, unit, target) => ({ name, value, unit, note: target && `target: ${target}` })

/** Runs `work` with `serve`, which starts a gateway with an empty disk on one prefix of the bucket. */
function onPrefix(prefix, bucket, work) {
  return onStage((stage) => {
    async function serve(options = {}) {
      const gateway = stage.node(GATEWAY)
      const { env } = bucket
      const started = await gateway.serve({
        env,
        dataDir: stage.directory(),
        archive: `s3://test/${prefix}`,
        ...options,
      })
      return { gateway, ...started }
    }
    async function requestsDuring(work) {
      const before = bucket.requests.length
      await work()
      return bucket.requests.length - before
    }
    return work({ stage, bucket, serve, requestsDuring })
  }, LIMIT_MS)
}

async function flush({ stage, serve }, quick) {
  const measure = async (options) =>
    stage.node(LEAF).writeAndFlush({ address: (await serve(options)).address, count: quick ? 5 : 31 })
  const [far, near] = [await measure(), await measure({ archive: undefined })]
  return [
    row('flush after one write', far.flushMs, 'ms', 'within 400'),
    row('a subscriber has it after', far.heardMs, 'ms', 'as without a bucket'),
    row('without a bucket: flush', near.flushMs, 'ms'),
    row('without a bucket: a subscriber has it after', near.heardMs, 'ms'),
  ]
}

async function typing({ stage, serve, requestsDuring }, quick) {
  const [people, docs, forMs] = quick ? [100, 20, 5000] : [1000, 200, 30_000]
  const { address } = await serve()
  const leaves = stage.node(LEAF, { heapMiB: 4096 })
  await leaves.seat({ address, people, docs })
  const startMs = performance.now()
  let writes = 0
  const requests = await requestsDuring(async () => {
    writes = await leaves.type({ forMs, gapMs: 2000 })
  })
  const seconds = (performance.now() - startMs) / 1000
  // Compaction may follow the last write.
  await sleep(5000)
  return [
    row(`${people} people in ${docs} docs make`, writes / seconds, 'writes/s'),
    row('the bucket then gets', requests / seconds, 'requests/s', 'at most 5'),
    row(`and in ${forMs / 1000} idle seconds`, await requestsDuring(() => sleep(forMs)), 'requests', 'none'),
  ]
}

async function start({ stage, serve }, count) {
  const old = await serve()
  const { used, ...written } = await stage.node(LEAF).putMany({ address: old.address, count })
  await old.gateway.block(written.first)
  await old.gateway.end()
  const leaf = stage.node(LEAF)
  // Loading the leaf's code is not timed.
  await leaf.peakMiB()
  const { gateway, address, startAtMs } = await serve({ quota: used })
  const answeredAtMs = await leaf.checkGateway({ address, count, ...written })
  const name = `empty disk, ${count} keys`
  return [
    row(`${name}: read, block and quota after`, answeredAtMs - startAtMs, 'ms', 'within 5000'),
    row(`${name}: peak memory`, await gateway.peakMiB(), 'MiB', 'under 300'),
  ]
}

async function history({ stage, serve, bucket, requestsDuring }, quick) {
  const count = quick ? 3000 : 100_000
  const old = await serve()
  await stage.node(LEAF).writeHistory({ address: old.address, count })
  await old.gateway.end()
  const before = bucket.requests.length
  const { address } = await serve()
  const atStart = bucket.requests.length - before
  const requests = await requestsDuring(() => stage.node(LEAF).readHistory({ address, count }))
  return [
    row(`a doc of ${count} past writes opens cold in`, requests, 'requests', 'at most 10'),
    // A small archive may be read whole at the start.
    row("the gateway's start before that took", atStart, 'requests'),
  ]
}

async function bulk({ stage, serve, bucket }, quick) {
  const mib = quick ? 256 : 1024
  async function timed(actor, method, job) {
    // Loading its code is not timed.
    await actor.peakMiB()
    const startMs = performance.now()
    const result = await actor[method]({ mib, env: bucket.env, directory: stage.directory(), ...job })
    return { ...result, speed: (1000 * mib) / (performance.now() - startMs) }
  }
  async function putAndRead(actor, job) {
    const put = await timed(actor(), 'put', job)
    return { put: put.speed, read: (await timed(actor(), 'get', { ...job, ...put })).speed }
  }
  const [client, leaf] = [BARE_CLIENT, STREAMER].map((module) => () => stage.node(module))
  // The server's first large writes are slow.
  await timed(client(), 'put', { mib: 128 })
  const bare = await putAndRead(client)
  const { gateway, address } = await serve({ cache: { budget: '100MiB' } })
  const ours = {
    'by the gateway': await putAndRead(() => gateway),
    'by a leaf': await putAndRead(leaf, { address }),
  }
  return [
    ...['put', 'read'].flatMap((work) => [
      row(`${mib} MiB ${work} by the bare S3 client`, bare[work], 'MiB/s'),
      ...Object.entries(ours).flatMap(([who, speeds]) => [
        row(`${mib} MiB ${work} ${who}`, speeds[work], 'MiB/s'),
        row('  its share of the bare speed', (100 * speeds[work]) / bare[work], '%', 'at least 70'),
      ]),
    ]),
    row("the gateway's peak memory", await gateway.peakMiB(), 'MiB'),
  ]
}

export default function run({ quick, only }) {
  const parts = [
    ['flush', flush, quick],
    ['typing', typing, quick],
    ...(quick ? [2000] : [10_000, 100_000]).map((count) => ['start', start, count]),
    ['history', history, quick],
    ['bulk', bulk, quick],
  ].filter(([name]) => !only || name === only)
  return onStage(async (stage) => {
    const undo = []
    const defer = (step) => undo.unshift(step)
    try {
      const server = await runSeaweed({ directory: stage.directory(), defer })
      const bucket = await startBucketProxy(server, { defer, delayMs: DELAY_MS })
      const figures = []
      for (const [n, [, part, size]] of parts.entries())
        figures.push(...(await onPrefix(`part-${n}`, bucket, (setting) => part(setting, size))))
      return figures
    } finally {
      for (const step of undo) await step()
    }
  }, 2 * LIMIT_MS)
}
