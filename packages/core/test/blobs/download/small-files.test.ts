import { expect, test, vi } from 'vitest'
import { HAVE } from '#core/blobs/protocol.ts'
import { both, HOME, KIB } from '../links.ts'
import { BYTES_PER_SECOND, folderLab } from './viewers.ts'

/** One reader alone, and then another beside holders. */
async function compare(lab, width, holders, { link = HOME, options = {}, names = lab.paths } = {}) {
  const read = (node) => lab.readAll(node, width, names)
  const alone = await lab.measure([await lab.leaf(link, { direct: false, seed: false })], read)
  for (const prepare of holders) prepare(await lab.holder())
  const reader = await lab.leaf(link, options)
  const lookups = vi.spyOn(reader.engine.routing, 'holders')
  const { share, ms } = await lab.measure([reader], read)
  return { share, slowdown: ms / alone.ms, lookups: lookups.mock.calls.length }
}
const sound = () => {}

test.each([6, 100])(
  'a gallery that is read %d pictures at a time comes from holders, with few look-ups',
  async (width) => {
    const { share, slowdown, lookups } = await compare(await folderLab(100, 150_000), width, [
      sound,
      sound,
      sound,
    ])
    expect(share).toBeLessThan(0.3)
    expect(slowdown).toBeLessThan(1.15)
    expect(lookups).toBeLessThan(4)
  },
)

test('files that are all in their manifests come from holders too, by the keys that list gives', async () => {
  const lab = await folderLab(64, 64 * KIB)
  await lab.holder({})
  const reader = await lab.leaf(both(2000))
  await lab.sim.run(reader.peer.list(lab.folder))
  const { share } = await lab.measure([reader], (node) => lab.readAll(node, 4, lab.keys))
  expect(share).toBeLessThan(0.75)
})

test("with prefer: 'peers', one holder serves segments that belong to no folder", async () => {
  const lab = await folderLab(12, 1_300_000)
  const { share } = await compare(lab, 1, [sound], { options: { prefer: 'peers' }, names: lab.keys })
  expect(share).toBeLessThan(0.3)
})

test.each([
  ['silent', HOME],
  ['lying', HOME],
  ['slow', HOME],
  ['sound', both(100_000)],
])('%s holders do not slow a run of small reads much (%j)', async (kind, link) => {
  const lab = await folderLab(20, 625_000)
  const slow = (node) => lab.sim.network.setLink(node.host, both(300))
  const prepare = { silent: lab.silence, lying: lab.makeLiar, slow, sound }[kind]
  expect((await compare(lab, 1, [prepare, prepare, prepare], { link })).slowdown).toBeLessThan(1.25)
})

test('many short reads that pass many longer ones all finish', async () => {
  const lab = await folderLab(34, 520 * KIB)
  const short = await lab.sim.run(
    Promise.all(Array.from({ length: 70 }, () => lab.gateway.peer.put(lab.bytesOf(65 * KIB)))),
  )
  await lab.holder({})
  const reader = await lab.leaf(both(100_000))
  const long = lab.readAll(reader, 34, lab.keys)
  await lab.sim.clock.advance(100)
  const { ms } = await lab.measure([reader], () => Promise.all([long, lab.readAll(reader, 70, short)]))
  expect(ms).toBeLessThan(3000)
})

test('a lone small read looks for no holder', async () => {
  expect((await compare(await folderLab(1, 1_300_000), 1, [sound])).lookups).toBe(0)
})

test("a holder of one file is not told the keys of the folder's others, whatever it claims to have", async () => {
  const lab = await folderLab(12, 625_000)
  const stranger = await lab.leaf()
  const known = lab.keys.slice(0, 5)
  await lab.sim.run(lab.readAll(stranger, 5, known))
  const reader = await lab.leaf(HOME)
  const { wire } = reader.engine
  const [request, told] = [wire.request, []]
  wire.request = async (peerId, method, message, options) => {
    if (peerId !== stranger.id) return request(peerId, method, message, options)
    told.push(message.key ?? message.hint)
    const reply = await request(peerId, method, message, options)
    return method === HAVE ? { ...reply, chunks: Uint8Array.of(0xff) } : reply
  }
  await lab.sim.run(lab.play(reader))
  expect(told).toContain(lab.keys.at(-1).slice(0, 19))
  expect(new Set(told.filter((it) => lab.keys.includes(it) && !known.includes(it)))).toEqual(new Set())
  expect(told.some((it) => known.includes(it))).toBe(true)
})

test("a video's fourth viewer takes little from the gateway, and never stalls though its holders vanish", async () => {
  const lab = await folderLab(24, 2 * BYTES_PER_SECOND)
  const holders = [await lab.holder(), await lab.holder(), await lab.holder()]
  const fourth = await lab.leaf(HOME, { seed: false })
  expect(await lab.measure([fourth], (it) => lab.play(it))).toMatchObject({
    share: expect.toSatisfy((it) => it < 0.15),
    results: [0],
  })
  const fifth = await lab.leaf(HOME)
  lab.sim.clock.after(3000, () => holders.map((it) => it.crash({ silent: true })))
  expect((await lab.measure([fifth], (it) => lab.play(it))).results).toEqual([0])
})

test('six viewers of a live stream take about two copies from the gateway, and do not stall', async () => {
  const lab = await folderLab(20, 2 * BYTES_PER_SECOND)
  const viewers = []
  while (viewers.length < 6) viewers.push(await lab.leaf(HOME))
  const startMs = lab.now()
  // Three segments behind the newest, as players start. Their first segments all come from the gateway.
  const { share, results } = await lab.measure(viewers, (it) => lab.play(it, (i) => startMs + 2000 * (i - 2)))
  expect(share).toBeLessThan(0.45)
  expect(results).toEqual([0, 0, 0, 0, 0, 0])
})
