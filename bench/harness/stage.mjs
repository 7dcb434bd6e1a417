// The processes, browsers and directories of one round. Nothing of them is left for the next.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { CHROMIUM, launchChromium, profilePage } from './chromium.mjs'

const bundles = new Map()

/** Gives a page the Seedmesh in `dist`, in place of this checkout's. */
const useBuild = (dist) => ({
  name: 'use-build',
  setup: (build) =>
    build.onResolve({ filter: /^[./]+dist\/browser\.js$/ }, () => ({ path: `${dist}browser.js` })),
})

async function bundle(url, dist) {
  const key = `${url} ${dist}`
  const plugins = dist ? [useBuild(dist)] : []
  const options = { bundle: true, write: false, format: 'esm', platform: 'browser', target: 'es2022' }
  if (!bundles.has(key)) bundles.set(key, build({ ...options, plugins, entryPoints: [fileURLToPath(url)] }))
  return (await bundles.get(key)).outputFiles[0].text
}

/**
 * Runs `round(stage)`. Each actor is an object whose methods call the functions that its module exports.
 * A Node actor also has `end`, for a round that must be rid of it early, and `heapMiB` caps its heap.
 * Inside scripts/linklab, an actor's `host` names its namespace, and `ip` is where a page is served from.
 * `files` are other scripts for a page's origin, by path. `dist` names another build of Seedmesh for them to use.
 */
export async function onStage(round, limitMs = 600_000, dist = undefined) {
  const undo = []
  const directories = []
  const actor = (call) =>
    new Proxy({}, { get: (_, name) => (name === 'then' ? undefined : (argument) => call(name, argument)) })

  function directory() {
    const path = mkdtempSync(join(tmpdir(), 'seedmesh-bench-'))
    directories.push(path)
    return path
  }

  function node(url, { host, heapMiB } = {}) {
    const cap = heapMiB ? [`--max-old-space-size=${heapMiB}`] : []
    const profiling = process.env.PROFILE ? ['--cpu-prof', `--cpu-prof-dir=${process.env.PROFILE}`] : []
    const child = fork(new URL('actor.mjs', import.meta.url), [fileURLToPath(url)], {
      execPath: host ? 'ip' : process.execPath,
      execArgv: [...(host ? ['netns', 'exec', host, process.execPath] : []), ...profiling, ...cap],
      env: { ...process.env, BENCH_DIST: dist },
      stdio: ['ignore', 2, 2, 'ipc'],
    })
    const exited = once(child, 'exit')
    const waiting = new Map()
    child.on('message', ({ id, ...answer }) => waiting.get(id)(answer))
    const end = async () => {
      if (profiling.length === 0) child.kill('SIGKILL')
      else if (child.connected) child.disconnect()
      await exited
    }
    undo.unshift(end)
    return actor(async (name, argument) => {
      if (name === 'end') return end()
      const id = waiting.size
      const answered = new Promise((resolve) => waiting.set(id, resolve))
      child.send({ id, name, argument })
      const { result, error } = await Promise.race([
        answered,
        exited.then(() => ({ error: `It ended during ${name}.` })),
      ])
      if (error) throw new Error(error)
      return result
    })
  }

  /** A browser of its own, with a profile on disk: that of a new context keeps IndexedDB in memory. */
  async function page(url, { host, ip = '127.0.0.1', files = {} } = {}) {
    const code = await bundle(url, dist)
    const server = createServer((request, response) => {
      response.setHeader('content-type', request.url === '/' ? 'text/html' : 'text/javascript')
      response.end(request.url === '/' ? '<!doctype html>' : (files[request.url] ?? code))
    })
    await once(server.listen(0, ip), 'listening')
    undo.unshift(() => server.close())
    const origin = `http://${ip}:${server.address().port}`
    const args = ['--disable-features=WebRtcHideLocalIpsWithMdns']
    let executablePath = CHROMIUM
    if (host) {
      executablePath = join(directory(), 'chromium')
      writeFileSync(executablePath, `#!/bin/sh\nexec ip netns exec ${host} "${CHROMIUM}" "$@"\n`, {
        mode: 0o755,
      })
      // As on HTTPS, where a page has WebCrypto.
      args.push(`--unsafely-treat-insecure-origin-as-secure=${origin}`)
    }
    const browser = await launchChromium({ executablePath, userDataDir: directory(), args })
    undo.unshift(() => browser.close())
    const [tab] = await browser.pages()
    await tab.goto(`${origin}/`)
    await tab.evaluate(() => import('/actor.js').then(() => {}))
    if (process.env.PROFILE) undo.unshift(await profilePage(tab, process.env.PROFILE))
    return actor((name, argument) =>
      tab.evaluate(async ([name, argument]) => (await import('/actor.js'))[name](argument), [name, argument]),
    )
  }

  let timer
  const limit = new Promise((_, reject) => {
    timer = setTimeout(reject, limitMs, new Error('The round took too long.'))
  })
  try {
    return await Promise.race([round({ directory, node, page }), limit])
  } finally {
    clearTimeout(timer)
    for (const step of undo) await step()
    for (const path of directories) rmSync(path, { recursive: true, force: true, maxRetries: 5 })
  }
}
