// `npm start`: installs, builds, and runs `seedmesh gateway` with any arguments given.
import { spawn } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import { installAndBuild } from './run.mjs'

const OPENERS = { darwin: 'open', win32: 'explorer' }

async function openWhenReady(url) {
  for (let tries = 0; tries < 40; tries++) {
    await sleep(250, undefined, { ref: false })
    if (!(await fetch(`${url}/healthz`).catch(() => undefined))?.ok) continue
    const opener = spawn(OPENERS[process.platform] ?? 'xdg-open', [url], { stdio: 'ignore', detached: true })
    // Without a desktop there is still the printed address.
    return opener.on('error', () => {}).unref()
  }
}

installAndBuild()
const usesDefaults = process.argv.length === 2 && !process.env.SEEDMESH_PORT
if (usesDefaults && process.stdout.isTTY && process.env.BROWSER !== 'none')
  void openWhenReady('http://localhost:4001')
// In this process, so that signals reach the gateway itself.
process.argv.splice(2, 0, 'gateway')
await import('../dist/cli.js')
