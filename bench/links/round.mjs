// One round of lab.mjs. It runs inside the lab, on the server.
import { quiet } from '../harness/quiet.mjs'
import { onStage } from '../harness/stage.mjs'
import { SERVER_IP, sentBytes } from './server-link.mjs'

const { contestant, runtime, size, holders, readers } = JSON.parse(process.argv[2])
const module = (name) => new URL(`${name}.mjs`, import.meta.url)

const result = await onStage(async (stage) => {
  const served = await stage.node(module('servers'))[contestant]({ size, count: 1, ip: SERVER_IP })
  const job = { size, ...served }
  const hosts = []
  for (let n = 1; n <= holders + readers; n++) {
    const place = { host: `h${n}`, ip: SERVER_IP }
    const inPage = runtime === 'pages'
    const reader = module(contestant === 'http' ? 'http' : `${contestant}-${inPage ? 'page' : 'node'}`)
    hosts.push(inPage ? await stage.page(reader, place) : stage.node(reader, place))
  }
  await Promise.all(hosts.map((it) => it.join(job)))
  // Plain HTTP has no use for earlier readers.
  await Promise.all(hosts.slice(0, contestant === 'http' ? 0 : holders).map((it) => it.read(job)))
  await quiet()
  const before = sentBytes()
  const times = await Promise.all(hosts.slice(holders).map((it) => it.read(job)))
  return { times: times.flat(), serverShare: (sentBytes() - before) / (readers * size) }
})
console.log(JSON.stringify(result))
