import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { chromium } from '@playwright/test'
import { root } from '../../scripts/root.mjs'
import { launchOptions } from '../support/chromium.ts'
import { startCoturn } from '../support/coturn.ts'
import { test as base } from '../support/fixtures.ts'
import { startProgram } from '../support/gateway-process.ts'
import { startPeer } from './peer.ts'

// Not the first address of the lab's bridge, so that a reply from the wrong one is noticed.
export const GATEWAY_IP = '198.18.0.2'
export const GATEWAY = `${GATEWAY_IP}:4001`
export const ROUTER_IPS = { a: '198.18.0.11', a2: '198.18.0.11', b: '198.18.0.12' }

export const test = base.extend({
  /** `lab(kindA, kindB)` builds a network with scripts/natlab, with a gateway on its public side. */
  lab: ({ defer, tempDir }, use) => use((...kinds) => startLab({ defer, tempDir }, ['natlab', ...kinds])),
  /** `links(hosts, downKbit, upKbit)` builds hosts h1, h2, … with scripts/linklab, and a gateway with 1 Gbit/s. */
  links: ({ defer, tempDir }, use) =>
    use((...args) =>
      startLab({ defer, tempDir }, ['linklab', ...args, 1_000_000], `ip addr add ${GATEWAY_IP}/24 dev eth0`),
    ),
})

async function startLab({ defer, tempDir }, [script, ...args], setUp = 'true') {
  const directory = await tempDir()
  const hold = ['sh', '-c', `${setUp} && echo ready && exec cat`]
  const network = await startProgram([`${root}scripts/${script}`, ...args.map(String), ...hold], /ready/)
  defer(() => network.stop('SIGKILL'))
  const inside = `/proc/${network.child.pid}`
  const on = (host) => ['nsenter', `--net=${inside}/${host ? `root/run/netns/${host}` : 'ns/net'}`]
  const cli = [process.execPath, `${root}dist/cli.js`]

  async function startGateway() {
    const flags = [
      '--json',
      '--public-address',
      GATEWAY_IP,
      '--quota',
      '10GB',
      '--data-dir',
      join(directory, 'gateway'),
    ]
    const program = await startProgram([...on(), ...cli, 'gateway', ...flags], /^\{"url".*\}$/m)
    defer(() => program.stop('SIGKILL'))
    return { ...program, ...JSON.parse(program.match[0]) }
  }

  async function openChromium(host, origin = 'https://app.example') {
    const executablePath = join(directory, `chromium-${host}`)
    const program = launchOptions.executablePath ?? chromium.executablePath()
    await writeFile(executablePath, `#!/bin/sh\nexec ${on(host).join(' ')} "${program}" "$@"\n`, {
      mode: 0o755,
    })
    // The lab's networks carry multicast, so Chromium hides its addresses behind mDNS as it does for users.
    const args = launchOptions.args.filter((arg) => !arg.includes('Mdns'))
    const browser = await chromium.launch({ args, executablePath })
    defer(() => browser.close())
    const page = await browser.newPage()
    await page.route(`${origin}/`, (route) => route.fulfill({ contentType: 'text/html', body: '' }))
    await page.goto(origin)
    await page.addScriptTag({ path: `${root}dist/seedmesh.js` })
    return page
  }

  function openNode(host) {
    const [program, ...args] = [...on(host), process.execPath, `${root}e2e/nat/node-peer.mjs`]
    const child = spawn(program, args, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] })
    const exited = once(child, 'exit')
    defer(() => child.kill('SIGKILL') && exited)
    let lastId = 0
    return {
      evaluate: (fn, argument) =>
        new Promise((resolve, reject) => {
          const id = ++lastId
          const hear = (reply) => {
            if (reply.id !== id) return
            child.off('message', hear)
            reply.error ? reject(new Error(reply.error)) : resolve(reply.value)
          }
          child.on('message', hear).send({ id, source: `${fn}`, argument })
          exited.then(() => reject(new Error(`The Node peer on ${host} has ended.`)))
        }),
    }
  }

  const run = (host, ...command) => {
    const [program, ...args] = [...on(host), ...command]
    return execFileSync(program, args, { encoding: 'utf8', timeout: 60_000 })
  }

  return {
    gateway: await startGateway(),
    startGateway,
    startTurn: () => startCoturn({ ip: GATEWAY_IP, port: 3478, directory, defer, prefix: on() }),
    openChromium,
    run,
    doctor: (host) => run(host, ...cli, 'doctor', '--gateway', GATEWAY),
    browserPeer: async (host, options = {}) =>
      startPeer(await openChromium(host, 'http://app.example'), { gateways: GATEWAY, ...options }),
    nodePeer: (host, options = {}) => startPeer(openNode(host), { gateways: GATEWAY, ...options }),
  }
}
