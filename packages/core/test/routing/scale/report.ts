// `npm run simulate -- [--gateways 1000] [--seed 1] [--only churn|demand]`. It fails if a target is missed.
import '#core/base/polyfills.ts'
import { inspect, parseArgs } from 'node:util'
import { byDemandAlone, underChurn } from './scenario.ts'
import { churnMisses, demandMisses } from './targets.ts'

const { values } = parseArgs({
  options: {
    gateways: { type: 'string', default: '1000' },
    seed: { type: 'string', default: '1' },
    only: { type: 'string' },
  },
})
const [gateways, seed] = [Number(values.gateways), Number(values.seed)]
if (!(gateways >= 100 && gateways % 10 === 0) || !Number.isInteger(seed)) {
  throw new Error('--gateways must be a multiple of 10, from 100 up, and --seed a whole number.')
}
if (values.only !== undefined && !['churn', 'demand'].includes(values.only)) {
  throw new Error('--only must be churn or demand.')
}

const options = {
  gateways,
  seed,
  onPhase(name, { clock }) {
    const real = `${process.uptime().toFixed(0)} s, ${(process.memoryUsage.rss() / 2 ** 20).toFixed(0)} MiB`
    console.error(
      `${name}: ${(clock.elapsedMs() / 1000).toFixed(0)} simulated s, ${clock.steps} events (${real})`,
    )
  },
}

async function report(name, scenario, missesOf) {
  if (values.only && values.only !== name) return
  const figures = await scenario(options)
  console.log(
    `${name}, ${gateways} gateways, seed ${seed}:`,
    inspect(figures, { depth: 3, breakLength: 100 }),
  )
  for (const miss of missesOf(figures)) {
    console.log(`MISSED: ${miss}`)
    process.exitCode = 1
  }
}

await report('churn', underChurn, churnMisses)
await report('demand', byDemandAlone, demandMisses)
