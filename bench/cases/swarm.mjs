// Ten browsers, each its own Chromium, fetch one blob of 32 MiB that only the gateway has at first.
import { MIB, median } from '../harness/figures.mjs'
import { quiet } from '../harness/quiet.mjs'
import { onStage } from '../harness/stage.mjs'

const contestant = (name) => new URL(`../side-by-side/contestants/${name}.mjs`, import.meta.url)
const BROWSERS = 10
const work = { size: 32 * MIB, count: 1 }

async function fetchAll(stage, together) {
  const gateway = stage.node(contestant('seedmesh'))
  const job = { ...work, ...(await gateway.serve({ ...work, directory: stage.directory() })) }
  const pages = []
  for (let i = 0; i < BROWSERS; i++) pages.push(await stage.page(contestant('seedmesh-page')))
  await quiet()
  // With a directory, a page stores in IndexedDB, as it does by default.
  const read = (page) => page.read({ ...job, directory: 'seedmesh' })
  const times = together ? await Promise.all(pages.map(read)) : []
  if (!together) for (const page of pages) times.push(await read(page))
  const name = together ? 'starting together' : 'one after another'
  return [
    {
      name: `${name}: sent by the gateway`,
      value: (100 * (await gateway.sentBytes())) / (BROWSERS * work.size),
      unit: '%',
    },
    { name: `${name}: median time of a read`, value: median(times.flat()) / 1000, unit: 's' },
  ]
}

export default async function run({ quick }) {
  const figures = await onStage((stage) => fetchAll(stage, false))
  return quick ? figures : [...figures, ...(await onStage((stage) => fetchAll(stage, true)))]
}
