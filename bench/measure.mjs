// Runs the rows and cases named on the command line, on what is in dist/.
import { readdirSync, writeFileSync } from 'node:fs'
import { availableParallelism, cpus } from 'node:os'
import { parseArgs } from 'node:util'
import { rounded } from './harness/figures.mjs'
import { onStage } from './harness/stage.mjs'
import { chart } from './side-by-side/chart.mjs'
import { measureRow, verdict } from './side-by-side/rounds.mjs'
import { ROWS } from './side-by-side/rows.mjs'

const CASES = readdirSync(new URL('cases', import.meta.url)).map((file) => file.replace('.mjs', ''))
const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    json: { type: 'boolean' },
    all: { type: 'boolean' },
    quick: { type: 'boolean', default: false },
    released: { type: 'boolean' },
    chart: { type: 'string' },
    only: { type: 'string' },
    rounds: { type: 'string' },
    scale: { type: 'string', default: '1' },
  },
})
const options = {
  rounds: Number(flags.rounds ?? (flags.quick ? 1 : 5)),
  scale: Number(flags.scale),
  only: flags.only,
  released: flags.released,
}
const defaults = Object.keys(ROWS).filter((name) => !(flags.json && ROWS[name].extra))
const names = positionals.length > 0 ? positionals : [...defaults, ...(flags.all ? CASES : [])]
const unknown = names.find((name) => !Object.hasOwn(ROWS, name) && !CASES.includes(name))
if (unknown || ![options.rounds, options.scale].every((it) => Number.isInteger(it) && it > 0)) {
  const fault = unknown ? `There is no "${unknown}".` : '--rounds and --scale take a whole number.'
  console.error(`${fault} Rows: ${Object.keys(ROWS).join(', ')}. Cases: ${CASES.join(', ')}.`)
  process.exit(2)
}

const say = flags.json ? console.error : console.log
const line = (label, value, note) => say(`  ${label.padEnd(56)}${value.padEnd(20)}${note ?? ''}`.trimEnd())
const spread = (label, { median, least, most }, unit) => line(label, median + unit, `${least} to ${most}`)
const json = {}
const measured = []
say(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`)
for (const name of names) {
  say(name)
  const row = ROWS[name]
  if (row) {
    const results = await measureRow(row, options)
    for (const { label, relative, ...own } of results) {
      spread(label, own, ` ${row.unit}`)
      if (relative && !row.fixed) spread('  this checkout’s speed beside it', relative, '%')
    }
    measured.push({ name, row, results })
    json[name] = verdict(row, results)
  } else {
    const url = new URL(`cases/${name}.mjs`, import.meta.url)
    json[name] = await onStage(
      (stage) => stage.node(url).default({ ...options, quick: flags.quick }),
      3_600_000,
    )
    for (const it of json[name]) line(it.name, `${rounded(it.value)} ${it.unit}`, it.note)
  }
}
if (flags.chart) writeFileSync(flags.chart, chart(measured))
if (flags.json) console.log(JSON.stringify(json, undefined, 2))
