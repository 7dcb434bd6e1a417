// A TCP proxy on loopback that counts the bytes each way, and can delay them or limit their rate.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'

/** `delayMs` and `kbit` hold in each direction. `bytes.up` goes to `url`'s server. */
export async function startCable(url, { delayMs = 0, kbit = Number.POSITIVE_INFINITY } = {}) {
  const bytes = { up: 0, down: 0 }
  const forward = (from, to, way) => {
    let freeAtMs = 0
    let written = Promise.resolve()
    from.on('error', () => to.destroy())
    from.on('data', (chunk) => {
      bytes[way] += chunk.length
      if (delayMs === 0 && kbit === Number.POSITIVE_INFINITY) return to.write(chunk)
      const nowMs = performance.now()
      freeAtMs = Math.max(nowMs, freeAtMs) + (8 * chunk.length) / kbit
      written = Promise.all([written, sleep(freeAtMs - nowMs + delayMs)]).then(() => to.write(chunk))
    })
  }
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: new URL(url).port, noDelay: true })
    forward(near, far, 'up')
    forward(far, near, 'down')
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { url: `http://127.0.0.1:${server.address().port}`, bytes }
}
