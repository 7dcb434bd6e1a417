// Saves the blob with the given key, shares a file of its own, and prints that file's key.
import { createReadStream } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { createPeer } from 'seedmesh'

const [gateways, key, saveAs, file] = process.argv.slice(2)
const peer = await createPeer({ gateways })
await writeFile(saveAs, await peer.get(key))
console.log(await peer.put(createReadStream(file)))
await peer.stop()
