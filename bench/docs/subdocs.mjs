// The writer and the reader of the benchmark of subdocuments.
import { createPeer } from '../../dist/node.js'
import { SeedmeshProvider } from '../../dist/yjs.js'
// The provider's own copy.
import * as Y from '../../node_modules/yjs/dist/yjs.mjs'

async function timed(work) {
  const startMs = performance.now()
  await work()
  return performance.now() - startMs
}

async function start(address) {
  const peer = await createPeer({ gateways: address, direct: false })
  if (!peer.status().online) await new Promise((resolve) => peer.on('online', resolve))
  const doc = new Y.Doc()
  const provider = new SeedmeshProvider(peer, { name: 'pages', writers: 'anyone' }, doc)
  return { provider, pages: doc.getMap(), syncMs: await timed(() => provider.whenSynced) }
}

export async function write({ address, count }) {
  const { provider, pages } = await start(address)
  return timed(() => {
    for (let n = 0; n < count; n++) pages.set(`${n}`, new Y.Doc()).getText().insert(0, `Page ${n}`)
    return provider.flush()
  })
}

/** Loads the subdocuments one by one, and checks each. */
export async function read({ address, count }) {
  const { pages, syncMs } = await start(address)
  const load = await timed(async () => {
    for (let n = 0; n < count; n++) {
      const page = pages.get(`${n}`)
      page.load()
      await page.whenLoaded
      if (page.getText().toString() !== `Page ${n}`) throw new Error('A subdocument has the wrong text.')
    }
  })
  return { sync: syncMs, load }
}
