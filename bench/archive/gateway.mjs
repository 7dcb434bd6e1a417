// A gateway of the archive's benchmarks.
import { createGateway } from '../../dist/node.js'
import * as streamer from '../blobs/streamer.mjs'

let gateway

/** `env` has the AWS_* variables. Resolves to its URL, and the time at which it was asked to start. */
export async function serve({ env, ...options }) {
  const startAtMs = Date.now()
  Object.assign(process.env, env)
  gateway = await createGateway({ port: 0, ...options })
  return { address: gateway.url, startAtMs }
}

export const block = async (key) => void (await gateway.block(key))

export const put = (job) => streamer.put(job, gateway)

export const get = (job) => streamer.get(job, gateway)

export const stop = () => gateway.stop()
