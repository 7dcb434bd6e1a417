// Shares a file of any size, or fetches one. Run `seedmesh gateway`, then:
//
//   node share.mjs FILE        prints the file's key
//   node share.mjs KEY FILE    saves it
import { createReadStream, createWriteStream } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { createPeer } from 'seedmesh'

const [source, target] = process.argv.slice(2)
if (!source) {
  console.error('Usage: node share.mjs FILE, or node share.mjs KEY FILE')
  process.exit(2)
}

const peer = await createPeer({ gateways: 'localhost:4001' })
try {
  if (target) await pipeline(peer.stream(source), createWriteStream(target))
  else console.log(await peer.put(createReadStream(source)))
} catch (error) {
  console.error(error.message)
  process.exitCode = 1
} finally {
  await peer.stop()
}
