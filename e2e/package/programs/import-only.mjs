// Prints the sockets, timers, native addons and globals that importing the package brings into being.
import { createHook } from 'node:async_hooks'

const opened = []
createHook({
  init: (_id, type) => /TCP|UDP|TLS|GETADDRINFO|QUERY|Timeout|WORKER|PROCESS/.test(type) && opened.push(type),
}).enable()
const addons = []
const { dlopen } = process
process.dlopen = (...args) => addons.push(args[1]) && dlopen(...args)
const globals = new Set(Reflect.ownKeys(globalThis))

await import('seedmesh')
await new Promise(setImmediate)
const added = Reflect.ownKeys(globalThis).filter((name) => typeof name === 'string' && !globals.has(name))
console.log(JSON.stringify({ opened, addons, globals: added }))
