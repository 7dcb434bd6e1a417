// Players and galleries that read a folder of small files, in the simulation.
import { sleep } from '#core/base/async/abort.ts'
import { readWhole } from '#core/blobs/read/read-whole.ts'
import { Deadlines } from '../../../../hls/src/deadlines.ts'
import { HOME, startLab } from '../links.ts'

/** Of a video of 2.5 Mbit/s. */
export const BYTES_PER_SECOND = 312_500

export async function folderLab(count, size, labOptions = {}) {
  const lab = await startLab(labOptions)
  const files = Array.from({ length: count }, (_, i) => ({ path: `${1000 + i}`, data: lab.bytesOf(size) }))
  const folder = await lab.sim.run(lab.gateway.peer.putFiles(files))
  const keys = (await lab.sim.run(lab.gateway.peer.list(folder))).map((it) => it.key)
  const paths = files.map((it) => `${folder}/${it.path}`)

  /** `width` files at a time, in order. */
  async function readAll({ peer }, width = 1, names = paths) {
    const left = [...names]
    const lane = async () => {
      while (left.length > 0) await peer.get(left.shift())
    }
    await Promise.all(Array.from({ length: width }, lane))
  }

  return {
    ...lab,
    folder,
    keys,
    paths,
    readAll,

    /** A leaf that has every file, and then goes on that link. */
    async holder(link = HOME, options = {}) {
      const node = await lab.leaf({}, options)
      await lab.sim.run(readAll(node, 200))
      lab.sim.network.setLink(node.host, link)
      return node
    },

    /** The time that `work` takes, and the gateway's share of the files that these leaves read in it. */
    async measure(nodes, work) {
      const received = () => nodes.reduce((sum, it) => sum + it.peer.status().traffic.gateway.received, 0)
      const [startMs, before] = [lab.now(), received()]
      const results = await lab.sim.run(Promise.all(nodes.map(work)), 3_600_000)
      return {
        ms: lab.now() - startMs,
        share: (received() - before) / (nodes.length * count * size),
        results,
      }
    },

    /**
     * Reads the files as a player does, each by its deadline, and resolves to how long the
     * picture stood still. `readyAtMs(i)` is when a live playlist first shows segment `i`.
     */
    async play({ engine }, readyAtMs = () => 0) {
      const segmentMs = (1000 * size) / BYTES_PER_SECOND
      const deadlines = new Deadlines()
      let [emptyAtMs, stalledMs] = [undefined, 0]
      for (const [i, key] of keys.entries()) {
        await sleep(lab.sim.clock, Math.max(0, readyAtMs(i) - lab.now()))
        const { dueInMs, loaded } = deadlines.begin(
          { startMs: i * segmentMs, lengthMs: segmentMs },
          lab.now(),
        )
        const dueAtMs = lab.now() + dueInMs
        const whole = (end) => ({ start: 0, end })
        await engine.context.calls.run('get', {}, async (call) =>
          readWhole(await engine.blobs.open(key, whole, call, () => {}, { swarm: 'video', dueAtMs })),
        )
        loaded(lab.now())
        stalledMs += Math.max(0, lab.now() - (emptyAtMs ?? lab.now()))
        emptyAtMs = Math.max(emptyAtMs ?? 0, lab.now()) + segmentMs
      }
      return stalledMs
    },
  }
}
