// Fresh data, and the proof that it arrived. It runs in Node and in a page.
export function randomBytes(length) {
  const bytes = new Uint8Array(length)
  for (let at = 0; at < length; at += 65_536) crypto.getRandomValues(bytes.subarray(at, at + 65_536))
  return bytes
}

async function digest(parts) {
  // Not through a Blob, which Chromium cannot read back at `--scale 10`.
  const pieces = parts.map((it) => (ArrayBuffer.isView(it) ? it : new Uint8Array(it)))
  const whole = new Uint8Array(pieces.reduce((sum, it) => sum + it.length, 0))
  let at = 0
  for (const piece of pieces) {
    whole.set(piece, at)
    at += piece.length
  }
  return new Uint8Array(await crypto.subtle.digest('SHA-256', whole)).join()
}

/** Makes `count` items and stores each with `store`, which gives its id. */
export async function makeItems({ size, count }, store) {
  const items = []
  for (let i = 0; i < count; i++) {
    const bytes = randomBytes(size)
    items.push({ digest: await digest([bytes]), id: await store(bytes) })
  }
  return items
}

/** Times `read(id)`, which gives the item in one piece or several, and then checks the bytes. */
export async function timeReads(items, read) {
  const reads = []
  for (const { id } of items) {
    const startMs = performance.now()
    reads.push({ parts: await read(id), ms: performance.now() - startMs })
  }
  for (const [i, { parts }] of reads.entries()) {
    if ((await digest(parts)) !== items[i].digest) throw new Error('Wrong bytes arrived.')
  }
  return reads.map(({ ms }) => ms)
}

/** For a bare channel: `read(send)` sends a request, and resolves when `size` bytes have been pushed. */
export function collector(size) {
  let parts, bytes, done
  return {
    read: (send) =>
      new Promise((resolve) => {
        ;[parts, bytes, done] = [[], 0, resolve]
        send()
      }),
    push(part) {
      parts.push(part)
      bytes += part.length
      if (bytes === size) done(parts)
    },
  }
}
