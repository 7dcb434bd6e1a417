// A phone's link in user space, with Lighthouse's mobile figures: 150 ms, 1.6 Mbit/s down, 750 kbit/s up.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'

const ROUND_TRIP_MS = 150
const PIECE_BYTES = 4096

/** Listens on a port of its own, and forwards to `target`. All its connections share the link. */
export async function phoneLink(target) {
  const down = { kbit: 1600, freeAtMs: 0 }
  const up = { kbit: 750, freeAtMs: 0 }
  const sockets = new Set()

  function carry(from, to, line, notBeforeMs) {
    let tail = Promise.resolve()
    const at = (timeMs, act) => {
      tail = tail.then(() => sleep(Math.max(0, timeMs - performance.now()))).then(act)
    }
    sockets.add(from)
    from.on('error', () => {})
    from.on('close', () => at(performance.now() + ROUND_TRIP_MS / 2, () => to.destroy()))
    from.on('data', (data) => {
      for (let start = 0; start < data.length; start += PIECE_BYTES) {
        const piece = data.subarray(start, start + PIECE_BYTES)
        line.freeAtMs = Math.max(line.freeAtMs, performance.now()) + (piece.length * 8) / line.kbit
        at(Math.max(line.freeAtMs, notBeforeMs) + ROUND_TRIP_MS / 2, () => to.write(piece))
      }
    })
  }

  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: target, host: '127.0.0.1', noDelay: true })
    // TCP's own handshake comes first.
    carry(near, far, up, performance.now() + ROUND_TRIP_MS)
    carry(far, near, down, 0)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const hangUp = () => {
    for (const socket of sockets) socket.destroy()
    down.freeAtMs = 0
  }
  return {
    host: `127.0.0.1:${server.address().port}`,
    hangUp,
    close() {
      hangUp()
      server.close()
    },
  }
}
