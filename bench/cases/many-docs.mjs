// Ten times the docs should cost about ten times as much: those written offline and then flushed, and those open at once.
import { onStage } from '../harness/stage.mjs'

const GATEWAY = new URL('../docs/gateway.mjs', import.meta.url)
const LEAF = new URL('../docs/many.mjs', import.meta.url)
const CAPPED = { heapMiB: 512 }

async function measure(stage, count) {
  const inLeaf = async (name, argument) => {
    const leaf = stage.node(LEAF, CAPPED)
    const result = await leaf[name](argument)
    await leaf.end()
    return result
  }
  const storage = stage.directory()
  await inLeaf('writeOffline', { storage, count })
  const gateway = stage.node(GATEWAY, CAPPED)
  const address = await gateway.serve(stage.directory())
  const before = await gateway.usage()
  const flushMs = await inLeaf('flush', { storage, address })
  const openMs = await stage.node(LEAF, CAPPED).open({ address, count })
  const heldMiB = (await gateway.usage()).liveMiB - before.liveMiB
  return [
    { name: `${count} offline docs are flushed in`, value: flushMs, unit: 'ms' },
    { name: `${count} docs open in`, value: openMs, unit: 'ms' },
    { name: `${count} open docs take, at the gateway`, value: heldMiB, unit: 'MiB' },
  ]
}

export default async function run({ quick }) {
  const count = quick ? 200 : 1000
  const few = await onStage((stage) => measure(stage, count))
  const many = await onStage((stage) => measure(stage, 10 * count))
  return [
    ...few,
    ...many.map((it, at) => ({ ...it, note: `${(it.value / few[at].value).toFixed(1)} times as much` })),
  ]
}
