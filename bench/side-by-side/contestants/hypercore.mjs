// Hypercore with Hyperblobs, replicated over TCP with its own encryption.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import Hyperblobs from 'hyperblobs'
import Hypercore from 'hypercore'
import { makeItems, timeReads } from '../data.mjs'

export async function serve(job) {
  const core = new Hypercore(job.directory)
  const blobs = new Hyperblobs(core)
  const items = await makeItems(job, (bytes) => blobs.put(Buffer.from(bytes.buffer)))
  const server = createServer({ noDelay: true }, (socket) => socket.pipe(core.replicate(false)).pipe(socket))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { address: { port: server.address().port, key: core.key.toString('hex') }, items }
}

export async function read({ address, items, directory }) {
  const core = new Hypercore(directory, Buffer.from(address.key, 'hex'))
  await core.ready()
  const socket = connect({ host: '127.0.0.1', port: address.port, noDelay: true })
  socket.pipe(core.replicate(true)).pipe(socket)
  await once(core, 'peer-add')
  await core.update({ wait: true })
  const blobs = new Hyperblobs(core)
  return timeReads(items, async (id) => [await blobs.get(id)])
}
