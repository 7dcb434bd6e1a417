// From navigation to the data on a phone's link, at a first visit and at later ones. The page's own HTML, which is
// the same for all, is not on the link. Each visit begins with no connection open.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { launchChromium } from '../harness/chromium.mjs'
import { figure, median } from '../harness/figures.mjs'
import { onStage } from '../harness/stage.mjs'
import { phoneLink } from '../phone/link.mjs'

const BLOB_BYTES = 30_000
const FIELDS = 100
/** A visitor stays this long, so a page has loaded all that it loads by itself. */
const STAY_MS = 3000

const withPeer = (host, read) => `
  import { createPeer } from 'http://${host}/seedmesh.mjs'
  const peer = await createPeer({ gateways: '${host}' })
  ${read}`
const openDoc = (options) => (host, keys) =>
  withPeer(host, `show((await peer.openDoc('${keys.doc}', ${options})).state)`)
const yjs = (host) => `
  import { Doc, WebsocketProvider } from 'http://${host}/yjs.mjs'
  const doc = new Doc()
  new WebsocketProvider('ws://${host}', 'bench', doc).once('sync', () => show(doc.getMap('fields').toJSON()))`

/** Each visit is a page's script, and a check of what it shows. A field is changed before all but the local one. */
const isBlob = (shown) => shown === BLOB_BYTES
const isDoc = (shown, stamp) => Object.keys(shown).length === FIELDS && shown['field 0'] === stamp
const CONTESTANTS = [
  {
    server: 'other',
    check: isBlob,
    visits: {
      'blob, first: fetch': (host) => `show((await (await fetch('http://${host}/blob')).bytes()).length)`,
    },
  },
  {
    server: 'gateway',
    check: isBlob,
    visits: {
      'blob, first: seedmesh': (host, keys) =>
        withPeer(host, `show((await peer.get('${keys.blob}')).length)`),
    },
  },
  {
    server: 'other',
    check: isDoc,
    visits: { 'doc, first: y-websocket': yjs, 'doc, again: y-websocket': yjs },
  },
  {
    server: 'gateway',
    check: isDoc,
    visits: {
      'doc, first: seedmesh': openDoc('{}'),
      'doc, again: seedmesh': openDoc('{}'),
      'doc, again: seedmesh, local': openDoc("{ wait: 'local' }"),
    },
  },
]
const TARGETS = [
  ['blob, first: seedmesh', 'blob, first: fetch', 2],
  ['doc, first: seedmesh', 'doc, first: y-websocket', 1.2],
  ['doc, again: seedmesh', 'doc, again: y-websocket', 1],
  ['doc, again: seedmesh, local', 'doc, again: y-websocket', 0.5],
]

/** Makes a contestant's visits from an origin and over a link that are new, so that nothing is cached or stored. */
async function visit(browser, servers, served, { server, check, visits }, record) {
  const link = await phoneLink(served[server])
  let script
  const site = createServer((_, response) => {
    response.setHeader('content-type', 'text/html').end(`<!doctype html><link rel="icon" href="data:,">
      <script>shown = new Promise((resolve) => { show = (data) => resolve([performance.now(), data]) })</script>
      <script type="module">${script}</script>`)
  })
  await once(site.listen(0, '127.0.0.1'), 'listening')
  const tab = await browser.newPage()
  try {
    let stamp
    for (const [name, scriptFor] of Object.entries(visits)) {
      if (!name.endsWith('local')) {
        stamp = String(performance.now())
        await servers.write(['field 0', stamp])
      }
      script = scriptFor(link.host, served)
      await tab.goto(`http://127.0.0.1:${site.address().port}/`)
      const [ms, data] = await tab.evaluate('shown')
      if (!check(data, stamp)) throw new Error(`"${name}" showed the wrong data.`)
      record(name, ms)
      if (name !== Object.keys(visits).at(-1)) await sleep(server === 'gateway' ? STAY_MS : 0)
      await tab.goto('about:blank')
      link.hangUp()
      await sleep(300)
    }
  } finally {
    await tab.close()
    link.close()
    site.close()
  }
}

export default function run({ rounds }) {
  return onStage(async (stage) => {
    const servers = stage.node(new URL('../phone/servers.mjs', import.meta.url))
    const served = await servers.serve({
      directory: stage.directory(),
      blobBytes: BLOB_BYTES,
      fields: FIELDS,
    })
    const browser = await launchChromium({ userDataDir: stage.directory() })
    const times = {}
    try {
      // Round 0 is not counted: in it the browser starts its processes, and the gateway compresses its scripts.
      for (let round = 0; round <= rounds; round++) {
        const record = (name, ms) => {
          if (round > 0) times[name] = [...(times[name] ?? []), ms]
        }
        for (const contestant of CONTESTANTS) await visit(browser, servers, served, contestant, record)
      }
    } finally {
      await browser.close()
    }
    return [
      ...Object.entries(times).map(([name, values]) => figure(name, 'ms', values)),
      ...TARGETS.map(([name, beside, target]) => ({
        name: `${name}, beside ${beside.split(': ')[1]}`,
        unit: 'times',
        value: median(times[name]) / median(times[beside]),
        note: `target: ${target}`,
      })),
    ]
  })
}
