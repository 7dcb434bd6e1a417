// The last 50 entries of a long log, from a gateway that has just started, and from one that has served them.
import { startCable } from '../docs/cable.mjs'
import { figure } from '../harness/figures.mjs'
import { onStage } from '../harness/stage.mjs'

const LAST = 50
const GATEWAY = new URL('../docs/gateway.mjs', import.meta.url)
const LEAF = new URL('../docs/chat.mjs', import.meta.url)

/** The gateway is killed when `work` ends. */
const withGateway = (directory, work) =>
  onStage(async (stage) => work(stage, await stage.node(GATEWAY).serve(directory)))

async function read(stage, address, length) {
  const cable = await startCable(address)
  const { ms, numbers } = await stage.node(LEAF).read({ address: cable.url, last: LAST })
  if (numbers.length !== LAST || numbers.some((n, at) => n !== length - LAST + at)) {
    throw new Error(`The reader got ${numbers}.`)
  }
  return { ms, kilobytes: cable.bytes.down / 1000 }
}

export default function run({ quick }) {
  return onStage(async (outer) => {
    const directory = outer.directory()
    const figures = []
    let from = 0
    for (const length of quick ? [30_000] : [30_000, 300_000]) {
      await withGateway(directory, (stage, address) => stage.node(LEAF).write({ address, from, to: length }))
      from = length
      const [cold, warm] = [[], []]
      for (let round = 0; round < 3; round++) {
        await withGateway(directory, async (stage, address) => {
          for (const results of [cold, warm]) results.push(await read(stage, address, length))
        })
      }
      const name = `last ${LAST} of ${length}`
      figures.push(
        figure(
          `${name}: received, with the handshake`,
          'KB',
          cold.map((it) => it.kilobytes),
        ),
        figure(
          `${name}: first reader after a restart`,
          'ms',
          cold.map((it) => it.ms),
        ),
        figure(
          `${name}: next reader`,
          'ms',
          warm.map((it) => it.ms),
        ),
      )
    }
    return figures
  }, 1_800_000)
}
