// One round of cases/web-files.mjs. It runs inside the lab, on the server.
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { median } from '../harness/figures.mjs'
import { quiet } from '../harness/quiet.mjs'
import { onStage } from '../harness/stage.mjs'
import { SERVER_IP, sentBytes } from '../links/server-link.mjs'

const work = JSON.parse(process.argv[2])
const { kind, contestant, readers } = work
// Plain HTTP has no use for earlier readers.
const holders = contestant === 'http' ? 0 : work.holders
const module = (name) => new URL(`${name}.mjs`, import.meta.url)
const sum = (values) => values.reduce((total, it) => total + it, 0)
const build = (name) =>
  readFileSync(
    new URL(`../node_modules/p2p-media-loader-${name}/dist/p2p-media-loader-${name}.es.js`, import.meta.url),
    'utf8',
  )
const files = {
  '/p2p-core.js': build('core'),
  '/p2p-hlsjs.js': build('hlsjs').replace(/from ["']p2p-media-loader-core["']/, 'from "/p2p-core.js"'),
}

const result = await onStage(async (stage) => {
  const job = { ...work, ...(await stage.node(module('servers')).serve({ ...work, ip: SERVER_IP })) }
  const hosts = Array.from({ length: holders + readers }, (_, i) => `h${i + 1}`)
  const pages = await Promise.all(
    hosts.map((host) => stage.page(module('page'), { host, ip: SERVER_IP, files })),
  )
  // The holders only send from here on, so their downlinks may be unlimited, which fills them sooner.
  for (const host of hosts.slice(0, holders)) {
    execFileSync('ip', ['netns', 'exec', 'net', 'tc', 'qdisc', 'del', 'dev', host, 'root'])
  }
  const act = kind === 'gallery' ? 'browse' : 'watch'
  await Promise.all(pages.slice(0, holders).map((it) => it[act]({ ...job, isHolder: true })))
  await quiet()
  const before = sentBytes()
  const seen = await Promise.all(pages.slice(holders).map((it) => it[act](job)))
  const all = (name) => seen.map((it) => it[name])
  const share = { 'sent by the servers': (100 * (sentBytes() - before)) / sum(all('bytes')) }
  if (kind === 'gallery') return { ...share, 'all pictures': median(all('ms')) / 1000 }
  const delay = kind === 'live' && { 'behind the newest segment': median(all('latency')) }
  return { ...share, 'first frame': median(all('firstFrameMs')), stalls: sum(all('stalls')), ...delay }
})
console.log(JSON.stringify(result))
