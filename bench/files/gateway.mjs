// A gateway on disk, in a process of its own.
import { readFile } from 'node:fs/promises'
import { createGateway } from '../../dist/node.js'

let gateway

export async function serve(options) {
  gateway = await createGateway({
    port: 0,
    cache: '8GiB',
    log: { debug() {}, info() {}, warn() {} },
    ...options,
  })
  return gateway.url
}

export const putFile = async ({ path, encrypt = false }) => gateway.put(await readFile(path), { encrypt })
