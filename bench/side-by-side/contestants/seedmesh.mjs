import { makeItems } from '../data.mjs'
import { issue, listener } from '../pace.mjs'
import { joined, readItems, timeFirstGet } from './seedmesh-leaf.mjs'

const { createGateway, createPeer } = await import(`${process.env.BENCH_DIST ?? '../../../dist/'}node.js`)
const name = { name: 'bench', writers: 'anyone' }
let gateway
let doc
let heard

export async function serve({ directory, budget, quota, size, count = 0 }) {
  gateway = await createGateway({ port: 0, dataDir: directory, cache: budget, quota })
  return { address: gateway.url, items: await makeItems({ size, count }, gateway.put) }
}

/** All that the gateway has sent, what it relayed included. */
export const sentBytes = () => Object.values(gateway.status().traffic).reduce((sum, it) => sum + it.sent, 0)

export const firstGet = (job) => timeFirstGet(createPeer, job)
export const read = async (job) => readItems(await joined(createPeer, job), job)

export async function open(job) {
  // Or the two leaves would meet, and the updates would not go through the gateway.
  doc = await (await joined(createPeer, job, { direct: false })).openDoc(name)
  heard = listener(job.count)
  doc.on('change', heard.hear)
}
export const write = (pace) => issue(pace, (field, value) => doc.update({ [field]: value }))
export const hear = () => heard.all
