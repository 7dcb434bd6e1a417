import type { Call } from '../../base/async/calls.ts'
import type { DocKey } from '../../base/keys.ts'
import type { LeafLayers } from '../../routing/deps.ts'
import type { DocsContext } from '../context.ts'
import type { DocRegistry } from '../runtime/registry.ts'
import { CachePriority, SUBSCRIBE } from '../sync/protocol.ts'
import { awaitInitialSync } from './initial-sync.ts'

/** The size of a doc's names and values, and of those in the replica here. */
export interface DocStat {
  kind: 'doc'
  size: number
  heldBytes: number
}

export async function statDoc(
  deps: DocsContext,
  registry: DocRegistry,
  key: DocKey,
  call: Call,
): Promise<DocStat> {
  const { cache, wire, gateways } = deps
  const doc = registry.open(key)
  const { replica } = doc
  // A gateway has nobody to ask but by subscribing.
  const release = doc.retain(gateways ? {} : { priority: CachePriority.put, admit: { kind: 'use' } })
  try {
    await replica.load()
    const held = replica.descriptor !== undefined && cache.peek(key) !== undefined
    if (!gateways) await awaitInitialSync(doc, call, held ? 'stored' : 'none')
    const heldBytes = (await replica.summarize()).size
    let size = heldBytes
    // Of a log, the replica may have only the newest part.
    const current = doc.upstream.live && doc.upstream.since === 0
    if (gateways && !current) {
      size = await askSize({ gateways, wire }, key, call, held).catch((error) => {
        if (held && !call.signal.aborted) return heldBytes
        throw error
      })
    }
    return { kind: 'doc', size, heldBytes }
  } finally {
    release()
  }
}

/** Asks a gateway for the size of a doc, without opening a session. With `once` it waits for no gateway. */
export async function askSize(
  { gateways, wire }: Pick<LeafLayers, 'gateways' | 'wire'>,
  key: DocKey,
  call: Call,
  once = false,
): Promise<number> {
  const { signal } = call
  const request = { key, priority: CachePriority.put }
  const options = { signal, onProgress: () => call.progress() }
  const reply = await gateways.ask((to) => wire.request(to, SUBSCRIBE, request, options), { signal, once })
  return reply.size
}
