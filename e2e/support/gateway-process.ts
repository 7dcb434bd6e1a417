import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { root } from '../../scripts/root.mjs'

/** Starts a program, and resolves with the match once its output has matched `ready`. */
export async function startProgram([program, ...args], ready, options = {}) {
  const child = spawn(program, args, {
    ...options,
    env: { ...process.env, FORCE_COLOR: undefined, ...options.env },
  })
  const exited = once(child, 'exit')
  let output = ''
  const match = await new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding('utf8').on('data', (text) => {
        output += text
        const found = output.match(ready)
        if (found) resolve(found)
      })
    }
    child.on('close', () => reject(new Error(`${program} ended before it printed ${ready}:\n${output}`)))
    exited.catch(reject)
  })
  return {
    child,
    match,
    output: () => output,
    stop(signal = 'SIGTERM') {
      child.kill(signal)
      return exited
    },
  }
}

/** To restart one, pass its `port` and `dataDir` again. */
export async function spawnGateway({ dataDir, port = 0, args = [], env = {}, cli = `${root}dist/cli.js` }) {
  const flags = ['--json', '--port', `${port}`, '--data-dir', dataDir, ...args]
  const program = await startProgram([process.execPath, cli, 'gateway', ...flags], /^\{"url".*\}$/m, { env })
  const { url, id, addresses } = JSON.parse(program.match[0])
  return { ...program, dataDir, url, id, addresses, port: Number(new URL(url).port) }
}
