import { execFile } from 'node:child_process'
import { promisify } from 'node:util'

/** Runs Node until it exits by itself. A failure carries the output. */
export function node(args, cwd, env = {}) {
  return promisify(execFile)(process.execPath, args, {
    cwd,
    env: { ...process.env, FORCE_COLOR: undefined, ...env },
  }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`)
  })
}
