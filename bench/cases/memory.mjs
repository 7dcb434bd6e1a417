// Peak resident memory while a blob streams from one leaf, onto a gateway's disk, and to another leaf.
import { onStage } from '../harness/stage.mjs'

const streamer = new URL('../blobs/streamer.mjs', import.meta.url)

async function peaks(stage, mib) {
  const gateway = stage.node(new URL('../side-by-side/contestants/seedmesh.mjs', import.meta.url))
  const [writer, reader] = [stage.node(streamer), stage.node(streamer)]
  const { address } = await gateway.serve({ directory: stage.directory(), budget: '12GiB' })
  await reader.get({ address, ...(await writer.put({ address, mib })) })
  const figures = Object.entries({ writer, gateway, reader }).map(async ([name, actor]) => ({
    name: `${mib} MiB streamed: ${name}, peak resident`,
    value: (await actor.peakMiB()) * 1.048576,
    unit: 'MB',
  }))
  return Promise.all(figures)
}

export default async function run({ quick }) {
  const figures = []
  for (const mib of quick ? [1024] : [1024, 10_240])
    figures.push(...(await onStage((stage) => peaks(stage, mib))))
  return figures
}
