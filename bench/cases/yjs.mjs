// seedmesh/yjs, encrypted, beside y-websocket: a keystroke's way to another editor, and an editing trace.
// TRACE names the trace: gzipped JSON with `txns` of `patches`, and `endContent`.
import { startCable } from '../docs/cable.mjs'
import { figure, median } from '../harness/figures.mjs'
import { onStage } from '../harness/stage.mjs'

const CONTESTANTS = ['seedmesh', 'y-websocket']
const EDITOR = new URL('../docs/editor.mjs', import.meta.url)
const ROUND_TRIP_MS = 50
const HOME_KBIT = 10_000
const EDITS_PER_SECOND = Number(process.env.EDITS_PER_SECOND ?? 10_000)

/** Resolves to a function that starts an editor, behind a cable of its own. */
async function startServer(stage, contestant) {
  const server = stage.node(
    contestant === 'seedmesh' ? new URL('../docs/gateway.mjs', import.meta.url) : EDITOR,
  )
  const url = await server.serve(stage.directory())
  let key
  return async (link) => {
    const { url: address, bytes } = await startCable(url, link)
    const actor = stage.node(EDITOR)
    const opened = await actor.open({ contestant, address, key })
    key = opened.key
    return { ...opened, actor, bytes }
  }
}

function keystroke(contestant, count) {
  return onStage(async (stage) => {
    const startEditor = await startServer(stage, contestant)
    const link = { delayMs: ROUND_TRIP_MS / 2 }
    const [writer, reader] = [await startEditor(link), await startEditor(link)]
    const before = writer.bytes.up
    const sent = await writer.actor.type({ count, gapMs: 120 })
    const heard = await reader.actor.heard('x'.repeat(count))
    if (heard.length !== count) throw new Error(`${count} keystrokes came as ${heard.length} changes.`)
    return [
      figure(`keystroke to the other editor at ${ROUND_TRIP_MS} ms, ${contestant}`, 'ms', [
        median(sent.map((atMs, n) => heard[n] - atMs)),
      ]),
      figure(`sent for a lone keystroke, ${contestant}`, 'bytes', [(writer.bytes.up - before) / count]),
    ]
  })
}

/** Resolves to the bytes that the writer sent, and to a function that times one newcomer and ends it. */
async function replayTrace(stage, contestant) {
  const startEditor = await startServer(stage, contestant)
  const writer = await startEditor()
  const content = await writer.actor.replay({
    path: process.env.TRACE,
    editsPerSecond: EDITS_PER_SECOND,
  })
  // y-websocket has no acknowledgement, so a reader shows that the server has it all.
  const reader = await startEditor()
  await reader.actor.heard(content)
  await reader.actor.end()
  async function visit(link) {
    const newcomer = await startEditor(link)
    const receivedBytes = newcomer.bytes.down
    await newcomer.actor.end()
    if (newcomer.content !== content) throw new Error('A newcomer has the wrong text.')
    return { ms: newcomer.ms, peerMs: newcomer.peerMs, receivedBytes }
  }
  return { contestant, sentBytes: writer.bytes.up, visit, near: [], atHome: [] }
}

function trace(contestants, rounds) {
  return onStage(async (stage) => {
    const runs = []
    for (const it of contestants) runs.push(await replayTrace(stage, it))
    // By turns, since the machine's speed drifts.
    for (let round = 0; round < rounds; round++) {
      for (const run of runs) run.near.push(await run.visit())
      for (const run of runs) run.atHome.push(await run.visit({ kbit: HOME_KBIT }))
    }
    return runs.flatMap(({ contestant, sentBytes, near, atHome }) => {
      const row = (name, unit, visits, pick) =>
        figure(`trace: ${name}, ${contestant}`, unit, visits.map(pick))
      const withPeer = (it) => it.peerMs + it.ms
      return [
        figure(`trace: the writer sends, ${contestant}`, 'MB', [sentBytes / 1e6]),
        row('a newcomer receives', 'KB', near, (it) => it.receivedBytes / 1000),
        row('a newcomer is synced after', 'ms', near, (it) => it.ms),
        row("the same with its peer's start", 'ms', near, withPeer),
        row(`synced at ${HOME_KBIT / 1000} Mbit/s`, 'ms', atHome, (it) => it.ms),
        row(`at ${HOME_KBIT / 1000} Mbit/s with its peer's start`, 'ms', atHome, withPeer),
      ]
    })
  }, 3_000_000)
}

export default async function run({ quick, only, rounds }) {
  const contestants = CONTESTANTS.filter((it) => !only || it === only)
  const figures = []
  for (const it of contestants) figures.push(...(await keystroke(it, quick ? 20 : 100)))
  if (process.env.TRACE) figures.push(...(await trace(contestants, rounds)))
  else console.error('Set TRACE to the path of an editing trace to replay it: see bench/README.md.')
  return figures
}
