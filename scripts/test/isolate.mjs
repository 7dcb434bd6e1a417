import { spawnSync } from 'node:child_process'
import { root } from '../root.mjs'

const OFFLINE = `${root}scripts/offline`
const WAYS = [[OFFLINE], ['unshare', '--map-current-user', '--keep-caps', OFFLINE]]

/** The words to put before a command to give it a network namespace: none, where that cannot be done. */
export function isolation() {
  const way = WAYS.find(([program, ...args]) => spawnSync(program, [...args, 'true']).status === 0)
  if (way) return way
  console.warn('No network namespace can be made here, so the tests run on this machine’s own network.')
  if (process.env.CI) process.exit(1)
  return []
}
