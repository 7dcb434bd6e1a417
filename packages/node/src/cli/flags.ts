import { type Command, Option } from 'commander'
import { invalidArgument } from '#core/base/errors.ts'
import { nearestName } from '#core/base/option-names.ts'
import { SECRET_VARIABLES } from './secrets.ts'

/** Flags without which more is open, granted or lost. The empty variable of any other flag counts as unset. */
const PROTECTIONS = [
  'allowOrigin',
  'archive',
  'tls',
  'tlsCert',
  'tlsKey',
  'encrypt',
  'access',
  'quota',
  'expires',
]

/** The variable that stands for a flag: `dataDir` gives SEEDMESH_DATA_DIR. */
export function variableOf(attribute: string): string {
  return `SEEDMESH_${kebabOf(attribute).replaceAll('-', '_').toUpperCase()}`
}

export function kebabOf(attribute: string): string {
  return attribute.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)
}

/** A flag that may be repeated, or hold several values separated by commas or spaces. */
export function listFlag(flags: string, description: string): Option {
  const option = new Option(flags, description)
  return option.argParser((text, earlier: string[] = []) => {
    const values = text.split(/[\s,]+/).filter(Boolean)
    if (values.length === 0) throw emptyFlag(option)
    return [...earlier, ...values]
  })
}

/**
 * Fills in the flags that were not given from their variables, and refuses empty ones, which an unset shell
 * variable leaves behind. Commander's own way reads SEEDMESH_JSON=0 as true, and an empty variable as a value.
 */
export function readVariables(command: Command): void {
  for (const option of command.options) {
    const attribute = option.attributeName()
    const variable = variableOf(attribute)
    const text = process.env[variable]?.trim()
    if (command.getOptionValueSource(attribute) === 'cli') {
      if (command.getOptionValue(attribute) === '') throw emptyFlag(option)
      continue
    }
    if (text === '' && PROTECTIONS.includes(attribute)) {
      throw invalidArgument(`${variable} is empty. Give it a value, or unset it to do without.`)
    }
    if (!text || option.hidden) continue
    // SEEDMESH_PIN is the gateway's list of keys, and may be set in the shell that runs `put`.
    if (attribute === 'pin' && option.isBoolean()) continue
    const value = option.isBoolean()
      ? parseSwitch(text, variable)
      : (option.parseArg?.(text, undefined) ?? text)
    command.setOptionValueWithSource(attribute, value, 'env')
  }
}

/** A flag as its user gave it, for messages. */
export function nameOf(command: Command, attribute: string): string {
  return command.getOptionValueSource(attribute) === 'env' ? variableOf(attribute) : `--${kebabOf(attribute)}`
}

/**
 * Reports a variable that is nearly one of ours. With SEEDMESH_TOKN a gateway would be open to all, so a slip
 * in a protection is refused. A name that is like none of ours is the user's own.
 */
export function checkVariableNames(program: Command): void {
  const flags = program.commands.flatMap((command) => command.options)
  const known = [...SECRET_VARIABLES, ...flags.map((option) => variableOf(option.attributeName()))]
  const stem = (name: string): string => name.slice('SEEDMESH_'.length)
  for (const name of Object.keys(process.env)) {
    if (!name.startsWith('SEEDMESH_') || known.includes(name)) continue
    const near = nearestName(stem(name), known.map(stem))
    if (!near) continue
    const meant = `SEEDMESH_${near}`
    const message = `${name} is not used. Did you mean ${meant}?`
    const protects = [...SECRET_VARIABLES, ...PROTECTIONS.map(variableOf)].includes(meant)
    if (protects && !(meant in process.env)) throw invalidArgument(`${message} Rename it, or unset it.`)
    console.error(`seedmesh: ${message}`)
  }
}

export function parseSeconds(text: string, name: string): number {
  const seconds = /^(\d+(\.\d+)?|\.\d+)\s*s?$/.exec(text.trim())?.[1]
  if (seconds === undefined) throw invalidArgument(`${name} must be a number of seconds, not "${text}".`)
  return Number(seconds) * 1000
}

const UNIT_SECONDS = { second: 1, minute: 60, hour: 3600, day: 86_400, week: 604_800, year: 31_536_000 }

/** Reads `30d` or `12 hours`, in milliseconds. A bare number is refused, and so is `1M`, which may mean a month. */
export function parseDuration(text: string, name: string): number {
  const [, count, typed = ''] = /^(\d+(?:\.\d+)?)\s*([a-z]+)$/i.exec(text.trim()) ?? []
  const unit = typed
    .toLowerCase()
    .replace(/(?<=..)s$/, '')
    .replace(/^([hy])r$/, '$1')
  const seconds = Object.entries(UNIT_SECONDS).find(([it]) => it.startsWith(unit))?.[1]
  if (seconds && typed !== 'M' && Number(count) > 0) return Math.ceil(Number(count) * seconds * 1000)
  throw invalidArgument(`${name} must be a time such as 90s, 15m, 12h, 30d or 1y, not "${text}".`)
}

/** `--cache 20` would be a cache of 20 bytes, which evicts everything at start-up. */
export function requireSizeUnits(command: Command): void {
  for (const option of command.options.filter((it) => it.flags.endsWith('<size>'))) {
    const attribute = option.attributeName()
    const text = String(command.getOptionValue(attribute)).trim()
    if (!(Number(text) > 0 && Number(text) < 10_000)) continue
    throw invalidArgument(
      `${nameOf(command, attribute)} ${text} needs a unit, such as ${text}MB or ${text}GB.`,
    )
  }
}

function emptyFlag({ long }: Option): Error {
  return invalidArgument(
    `${long} was given an empty value. Set the variable that it comes from, or leave the flag out.`,
  )
}

function parseSwitch(text: string, variable: string): boolean {
  if (/^(1|true|yes|on)$/i.test(text)) return true
  if (/^(0|false|no|off)$/i.test(text)) return false
  throw invalidArgument(`${variable} must be 1 or 0, not "${text}".`)
}
