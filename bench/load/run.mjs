// `npm run load`: what a gateway holds, leaks and loses under load. Everything stays on loopback.
//
//   node bench/load/run.mjs [subscribers] [churn] [crashes] [pins] [bucket] [--subscribers 100,1000] [--minutes 10] [--kills 100]
import { parseArgs } from 'node:util'
import { bucketCrashes } from './bucket-crashes.mjs'
import { churn } from './churn.mjs'
import { crashes } from './crashes.mjs'
import { pinnedCrashes } from './pinned-crashes.mjs'
import { cleanUp } from './processes.mjs'
import { subscribers } from './subscribers.mjs'

function usage(problem) {
  console.error(
    `${problem}\nUsage: npm run load -- [subscribers] [churn] [crashes] [pins] [bucket] [--subscribers N,N] [--minutes N] [--kills N] [--seed N]`,
  )
  process.exit(2)
}

function readArguments() {
  const text = (fallback) => ({ type: 'string', default: fallback })
  try {
    return parseArgs({
      allowPositionals: true,
      options: { subscribers: text('100,1000'), minutes: text('10'), kills: text('100'), seed: text('1') },
    })
  } catch (error) {
    return usage(error.message)
  }
}

function positive(name, text) {
  const value = Number(text)
  return value > 0 && Number.isFinite(value)
    ? value
    : usage(`--${name} takes a number above zero, not "${text}".`)
}

const { values, positionals } = readArguments()
const [minutes, kills, seed] = ['minutes', 'kills', 'seed'].map((name) => positive(name, values[name]))
const counts = values.subscribers.split(',').map((it) => Math.ceil(positive('subscribers', it)))
const runs = [
  ...counts.map((count) => ({
    name: 'subscribers',
    limitMinutes: 3 + count / 200,
    run: () => subscribers(count),
  })),
  { name: 'churn', limitMinutes: minutes + 14, run: () => churn(minutes, seed) },
  { name: 'crashes', limitMinutes: 2 + kills / 6, run: () => crashes(Math.ceil(kills), seed) },
  { name: 'pins', limitMinutes: 2 + kills / 6, run: () => pinnedCrashes(Math.ceil(kills / 4), seed) },
  { name: 'bucket', limitMinutes: 3 + kills / 6, run: () => bucketCrashes(Math.ceil(kills / 10), seed) },
]
for (const name of positionals)
  if (!runs.some((it) => it.name === name)) usage(`There is no run named "${name}".`)
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130))

let failed = false
for (const { name, limitMinutes, run } of runs) {
  if (positionals.length > 0 && !positionals.includes(name)) continue
  console.log(`\n${name}`)
  const deadline = setTimeout(() => {
    console.log(`  FAIL  not finished after ${limitMinutes.toFixed(0)} minutes`)
    process.exit(1)
  }, limitMinutes * 60_000)
  const checks = await run().catch((error) => [[false, error.stack]])
  clearTimeout(deadline)
  cleanUp()
  for (const [passed, what] of checks) console.log(`  ${passed ? 'ok  ' : 'FAIL'}  ${what}`)
  failed ||= checks.some(([passed]) => !passed)
}
// A run that threw may have left peers going.
process.exit(failed ? 1 : 0)
