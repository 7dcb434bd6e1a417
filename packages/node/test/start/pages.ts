import { createPeerOn } from '#core/peer.ts'
import { nodePlatform } from '../../src/platform.ts'
import { defer } from '../support/index.ts'

/**
 * A leaf that starts as a page does, and whose libp2p does not load until `connect` is called. So whatever it reads
 * before then has come by HTTP. `reads` are the bodies that it has posted, and `alter` may change a reply's bytes.
 */
export async function pageLike(gateways, { alter = undefined, ...options } = {}) {
  const node = nodePlatform()
  const mayLoad = Promise.withResolvers<void>()
  const reads = []
  const openTransport = async (init) => {
    const real = await node.openTransport(init)
    return {
      peerId: real.peerId,
      load: () => mayLoad.promise.then(() => real),
      async fetch(url, request) {
        reads.push(JSON.parse(request.body))
        const response = await fetch(url, request)
        return alter && response.status === 200
          ? new Response(await alter(new Uint8Array(await response.arrayBuffer())))
          : response
      },
    }
  }
  const peer = await createPeerOn(
    { ...node, openTransport },
    { gateways: gateways.url ?? gateways, ...options },
  )
  defer(() => peer.stop())
  return { peer, reads, connect: mayLoad.resolve }
}
