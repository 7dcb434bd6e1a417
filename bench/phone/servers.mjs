// What a phone visits: a gateway, and one server for `fetch` and y-websocket. Both hold the same blob and fields.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { fileURLToPath } from 'node:url'
import { brotliCompressSync } from 'node:zlib'
import { getYDoc, setupWSConnection } from '@y/websocket-server/utils'
import { build } from 'esbuild'
import { WebSocketServer } from 'ws'
import { createGateway } from '../../dist/node.js'

let doc
const map = getYDoc('bench').getMap('fields')

export async function serve({ directory, blobBytes, fields }) {
  const blob = randomBytes(blobBytes)
  const { outputFiles } = await build({
    stdin: {
      contents: "export { Doc } from 'yjs'; export { WebsocketProvider } from 'y-websocket'",
      resolveDir: fileURLToPath(new URL('.', import.meta.url)),
    },
    bundle: true,
    minify: true,
    format: 'esm',
    write: false,
  })
  const script = brotliCompressSync(outputFiles[0].contents)
  const other = createServer((request, response) => {
    response
      .setHeader('access-control-allow-origin', '*')
      .setHeader('cache-control', 'max-age=31536000, immutable')
    if (request.url === '/blob') response.end(blob)
    else response.setHeader('content-type', 'text/javascript').setHeader('content-encoding', 'br').end(script)
  })
  new WebSocketServer({ server: other }).on('connection', setupWSConnection)
  await once(other.listen(0, '127.0.0.1'), 'listening')

  const gateway = await createGateway({ port: 0, dataDir: directory })
  doc = await gateway.createDoc()
  // Written one by one, as people do: each has its own signature.
  for (let field = 0; field < fields; field++) await write([`field ${field}`, `the value of field ${field}`])
  return { gateway: gateway.port, other: other.address().port, blob: await gateway.put(blob), doc: doc.key }
}

export async function write([field, value]) {
  map.set(field, value)
  await doc.update({ [field]: value })
}
