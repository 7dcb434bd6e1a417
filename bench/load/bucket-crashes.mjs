import { createPeer } from '../../dist/node.js'
import { runSeaweed } from '../../scripts/test/seaweed.mjs'
import { missing, writeUntilKilled } from './crashes.mjs'
import { draw, leafOf } from './inputs.mjs'
import { startCommand, tempDir } from './processes.mjs'

/**
 * Three gateways share a bucket. While they take writes, all are killed at once and their disks thrown away.
 * Three new ones must have everything that was acknowledged.
 */
export async function bucketCrashes(kills, seed) {
  const cleanUps = []
  const { env } = await runSeaweed({ directory: tempDir(), defer: (it) => cleanUps.push(it) })
  const variables = { ...env, SEEDMESH_NETWORK_KEY: 'the network of the load test' }
  async function startAll() {
    const gateways = []
    while (gateways.length < 3) {
      const join = gateways.flatMap((it) => ['--join', it.url])
      gateways.push(await startCommand(tempDir(), ['--archive', 's3://test/load', ...join], variables))
    }
    return gateways
  }

  const all = { blobs: [], fields: [] }
  const lost = new Set()
  try {
    let gateways = await startAll()
    for (let round = 0; round < kills; round++) {
      const { url } = gateways[draw(`${seed} ${round}`, 3)]
      const writers = await Promise.all([1, 2].map(() => createPeer({ ...leafOf(url), seed: false })))
      const kill = () => Promise.all(gateways.map((it) => it.kill()))
      const { blobs, fields } = await writeUntilKilled(writers, { kill }, `${seed} ${round}`)
      all.blobs.push(...blobs)
      all.fields.push(...fields)
      await Promise.all(writers.map((writer) => writer.stop()))
      gateways = await startAll()
      for (const name of await missing(gateways[round % 3].url, all)) lost.add(name)
    }
  } finally {
    await Promise.all(cleanUps.map((it) => it()))
  }
  const examples = lost.size > 0 ? `: ${[...lost].slice(0, 5).join(', ')}` : ''
  return [
    [
      lost.size === 0,
      `${kills} times every disk was lost, ${all.blobs.length} blobs and ${all.fields.length} doc updates ` +
        `acknowledged, ${lost.size} lost${examples}`,
    ],
  ]
}
