// What the cases for files do with a leaf, in Node or in a page. Each call has a new peer, so nothing is cached.
let count = 0

function randomBytes(size) {
  const bytes = new Uint8Array(size)
  for (let at = 0; at < size; at += 65_536) crypto.getRandomValues(bytes.subarray(at, at + 65_536))
  return bytes
}

/** Tells wrong bytes from right ones, at a cost that hides no other. */
function sampleSum(bytes, offset) {
  let sum = 0
  for (let at = (1021 - (offset % 1021)) % 1021; at < bytes.length; at += 1021) sum += bytes[at]
  return sum
}

/** Runs `work` for each item, `width` at once, and gives the results in order. */
async function mapLimited(items, width, work) {
  const results = []
  const entries = items.entries()
  const worker = async () => {
    for (const [at, item] of entries) results[at] = await work(item)
  }
  await Promise.all(Array.from({ length: width }, worker))
  return results
}

export function leafOn(createPeer, isPage) {
  async function timed({ address }, work) {
    const peer = await createPeer({ gateways: address, storage: isPage && `leaf ${count++}`, seed: false })
    if (!peer.status().online) await new Promise((resolve) => peer.on('online', resolve))
    const startMs = performance.now()
    const result = await work(peer)
    const ms = performance.now() - startMs
    await peer.stop()
    return { ms, ...result }
  }

  return {
    /** Puts `size` bytes as one blob, or with `files` as a folder of so many. */
    put(job) {
      const { size, files, encrypt = false } = job
      const bytes = randomBytes(size)
      const each = size / files
      const folder = Array.from({ length: files ?? 0 }, (_, i) => ({
        path: `photos/${String(i).padStart(6, '0')}.png`,
        data: bytes.subarray(i * each, (i + 1) * each),
      }))
      const sum = sampleSum(bytes, 0)
      return timed(job, async (peer) => ({
        sum,
        key: await (files ? peer.putFiles(folder, { encrypt }) : peer.put(bytes, { encrypt })),
      }))
    },
    /** Streams a blob, or with `width` lists a folder and gets so many of its files at once. */
    get: (job) =>
      timed(job, async (peer) => {
        const pieces = job.width
          ? await mapLimited(await peer.list(job.key), job.width, (file) => peer.get(file.key))
          : peer.stream(job.key)
        let [sum, offset] = [0, 0]
        for await (const piece of pieces) {
          sum += sampleSum(piece, offset)
          offset += piece.length
        }
        if (sum !== job.sum || offset !== job.size) throw new Error('Wrong bytes arrived.')
      }),
  }
}
