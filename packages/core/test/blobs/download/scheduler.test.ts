import { expect, test } from 'vitest'
import { Availability } from '../../../src/blobs/leaf/download/availability.ts'
import { Scheduler } from '../../../src/blobs/leaf/download/scheduler.ts'
import { KIB } from '../links.ts'

const PIECE_BYTES = 8 * KIB

/**
 * Reads six chunks on a downlink of about 1 Mbit/s. The gateway and one holder send steadily. The other holder's
 * first piece takes `firstMs`, and each later one `pieceMs`. Returns how many chunks were asked for twice.
 */
function askedTwice({ firstMs, pieceMs }) {
  const scheduler = new Scheduler('speed')
  const availability = new Availability('reader', 'key')
  const none = new Uint8Array(1)
  for (const id of ['steady', 'late']) {
    availability.reports.set(id, { chunks: Uint8Array.of(0xff), claimed: none, wanted: none })
  }
  for (let chunk = 0; chunk < 6; chunk++) {
    const pending = { chunk, bytes: 256 * KIB, priority: chunk, availability, isStream: false }
    scheduler.add({ ...pending, position: () => scheduler.queue[0].chunk, requests: [], failed: new Set() })
  }
  const late = scheduler.holder('late')
  const nextAtMs = new Map([[late, firstMs]])
  let asked = 0
  for (let nowMs = 10; scheduler.queue.length > 0; nowMs += 10) {
    asked += scheduler.assign(nowMs).length
    for (const source of [scheduler.gateway, scheduler.holder('steady'), late]) {
      const [request] = source.requests
      if (!request || nowMs < (nextAtMs.get(source) ?? 200)) continue
      nextAtMs.set(source, nowMs + (source === late ? pieceMs : 200))
      scheduler.received(request, request.pending.bytes - request.leftBytes + PIECE_BYTES, nowMs)
      if (request.leftBytes === 0) scheduler.remove(request.pending, nowMs, request)
    }
  }
  return asked - 6
}

test('a chunk whose first bytes were queued on a full downlink is not asked for twice', () => {
  expect(askedTwice({ firstMs: 4500, pieceMs: 200 })).toBe(0)
})

test('a chunk that goes on as slowly as it began is asked for twice', () => {
  expect(askedTwice({ firstMs: 4500, pieceMs: 3500 })).toBe(1)
})

/** Reads 64 MiB from a gateway that sends a chunk every 4 ms. Returns the sizes of the later batches of requests. */
function batches(roundTripMs) {
  const scheduler = new Scheduler('speed')
  const read = { bytes: 256 * KIB, availability: new Availability('reader', 'key'), isStream: false }
  const position = () => scheduler.queue[0].chunk
  for (let chunk = 0; chunk < 256; chunk++) {
    scheduler.add({ ...read, chunk, priority: chunk, position, requests: [], failed: new Set() })
  }
  const askedAtMs = new Map()
  const sizes = []
  for (let nowMs = 0; askedAtMs.size < 256; nowMs += 4) {
    const [request] = scheduler.gateway.requests
    if (nowMs >= askedAtMs.get(request) + roundTripMs) {
      scheduler.received(request, read.bytes, nowMs)
      scheduler.remove(request.pending, nowMs, request)
    }
    const made = scheduler.assign(nowMs)
    for (const it of made) askedAtMs.set(it, nowMs)
    if (made.length > 0 && askedAtMs.size > 128) sizes.push(made.length)
  }
  return new Set(sizes.slice(0, -1))
}

test('a near gateway is asked in batches, and a far one as soon as there is room', () => {
  expect(batches(4)).toEqual(new Set([8]))
  expect(Math.max(...batches(400))).toBeLessThan(3)
})
