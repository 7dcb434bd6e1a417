// Installs and builds, then runs Node with the given arguments, in a network namespace if one can be made.
// Leading NAME=VALUE arguments are defaults for the environment.
import { attempt, installAndBuild } from './run.mjs'
import { isolation } from './test/isolate.mjs'

const args = process.argv.slice(2)
while (/^\w+=/.test(args[0])) {
  const [name, value] = args.shift().split('=')
  process.env[name] ??= value
}
installAndBuild()
process.exitCode = attempt([...isolation(), process.execPath, ...args]) ? 0 : 1
