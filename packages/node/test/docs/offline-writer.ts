// Writes to a doc while no gateway answers, and says so after each write has resolved.
import { createPeer } from '../../src/index.ts'

const [storage, gateways] = process.argv.slice(2)

async function main() {
  const peer = await createPeer({ storage, gateways, direct: false })
  const doc = await peer.openDoc({ name: 'room', writers: 'anyone' })
  for (let n = 1; n <= 10_000; n++) {
    await doc.update({ [`n${n}`]: n, last: n })
    console.log(`wrote ${n}`)
  }
}

main()
