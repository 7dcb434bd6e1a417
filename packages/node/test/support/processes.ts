import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { bundleProgram } from './bundle.ts'
import { defer, tempDir } from './clean-up.ts'

/** The path of the `seedmesh` command, built from the sources as they are. */
export function commandPath() {
  return bundleProgram(new URL('../../src/cli/main.ts', import.meta.url))
}

/**
 * Starts a program, which is killed when the test ends. It inherits no SEEDMESH_ variable.
 * `exited` resolves to `{ code, signal, stdout, stdoutBytes, stderr }`.
 */
export function spawnProgram([program, ...args], { env, ...options } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('SEEDMESH_'))
  const child = spawn(program, args, { ...options, env: { ...Object.fromEntries(inherited), ...env } })
  const chunks = { stdout: [], stderr: [] }
  const watchers = new Set()
  for (const name of ['stdout', 'stderr']) {
    child[name]?.on('data', (chunk) => {
      chunks[name].push(chunk)
      for (const check of watchers) check()
    })
  }
  // A program may end without reading its input.
  child.stdin?.on('error', () => {})
  const stdout = () => Buffer.concat(chunks.stdout).toString()
  const stderr = () => Buffer.concat(chunks.stderr).toString()
  const exited = once(child, 'close').then(([code, signal]) => {
    return { code, signal, stdout: stdout(), stdoutBytes: Buffer.concat(chunks.stdout), stderr: stderr() }
  })
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal)
    return exited
  }
  defer(() => stop('SIGKILL'))

  /** Resolves with the match, once either output has one. */
  const printed = (pattern) =>
    new Promise((resolve, reject) => {
      const check = () => {
        const match = stdout().match(pattern) ?? stderr().match(pattern)
        if (!match) return
        watchers.delete(check)
        resolve(match)
      }
      watchers.add(check)
      check()
      exited.then(
        () => reject(new Error(`It ended before it printed ${pattern}:\n${stdout()}${stderr()}`)),
        reject,
      )
    })
  return { child, exited, stdout, stderr, printed, stop }
}

/** Starts `seedmesh ...args`. `prefix` is a command to run it under, such as `['ip', 'netns', 'exec', 'a']`. */
export async function spawnCommand(args, { prefix = [], env, ...options } = {}) {
  const command = [...prefix, process.execPath, await commandPath(), ...args.map(String)]
  // So that no test can reach the real data directory of whoever runs it.
  return spawnProgram(command, { ...options, env: { XDG_DATA_HOME: tempDir(), ...env } })
}

/** Runs `seedmesh ...args` to its end, with `input` as its standard input. */
export async function runCommand(args, { input, ...options } = {}) {
  const { child, exited } = await spawnCommand(args, options)
  child.stdin?.end(input)
  return exited
}

/** A gateway in a process of its own. After `kill()` or `stop()`, `restart()` gives one on the same port and directory. */
export async function spawnGateway({ port = 0, dataDir = tempDir(), args = [], ...options } = {}) {
  const program = await spawnCommand(
    ['gateway', '--json', '--port', port, '--data-dir', dataDir, ...args],
    options,
  )
  const ready = JSON.parse((await program.printed(/^\{"url".*\}$/m))[0])
  return {
    ...program,
    url: ready.url,
    id: ready.id,
    port: ready.port,
    multiaddrs: ready.addresses,
    dataDir,
    logs: () => (program.stderr().match(/^\{.*\}$/gm) ?? []).map((line) => JSON.parse(line)),
    kill: () => program.stop('SIGKILL'),
    restart: (changes) => spawnGateway({ ...options, args, dataDir, port: ready.port, ...changes }),
  }
}
