// Follows a guide as its reader does: in an empty project, with its files saved and its commands run by bash.
import { execFile } from 'node:child_process'
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { root } from '../../scripts/root.mjs'
import { readGuide } from '../../scripts/test/guides.mjs'
import { expect } from '../support/fixtures.ts'
import { startProgram } from '../support/gateway-process.ts'

/** What `npm install` would make, without a registry: the build, and links to the checkout's other packages. */
export function installFromCheckout(modules, packages) {
  const { dependencies } = JSON.parse(readFileSync(`${root}package.json`, 'utf8'))
  for (const name of ['package.json', 'dist']) {
    cpSync(root + name, join(modules, 'seedmesh', name), { recursive: true })
  }
  for (const name of [...Object.keys(dependencies), ...packages]) {
    mkdirSync(dirname(join(modules, name)), { recursive: true })
    symlinkSync(`${root}node_modules/${name}`, join(modules, name))
  }
  mkdirSync(join(modules, '.bin'))
  symlinkSync('../seedmesh/dist/cli.js', join(modules, '.bin/seedmesh'))
  if (packages.includes('vite')) symlinkSync('../vite/bin/vite.js', join(modules, '.bin/vite'))
}

/** `app` is a folder into which npm has installed the package. Without it, the checkout's build is used. */
export async function follow(name, { app, tempDir, defer }) {
  const docs = app ? join(app, 'node_modules/seedmesh/docs') : `${root}docs`
  const { files, packages, commands } = readGuide(join(docs, 'guides', `${name}.md`))
  const [folder, home] = [await tempDir(), await tempDir()]
  if (app) symlinkSync(join(app, 'node_modules'), join(folder, 'node_modules'))
  else installFromCheckout(join(folder, 'node_modules'), packages)
  for (const [file, text] of Object.entries({ 'package.json': '{}', ...files })) {
    writeFileSync(join(folder, file), text)
  }
  defer(() => expect(commands, 'commands of the guide that were not run').toEqual([]))

  // Nothing of `npm test` or of its user reaches the commands, and npx never turns to a registry.
  const env = {
    ...Object.fromEntries(Object.keys(process.env).map((variable) => [variable, undefined])),
    PATH: process.env.PATH.split(':')
      .filter((path) => !path.endsWith('node_modules/.bin'))
      .join(':'),
    HOME: home,
    NO_COLOR: '1',
    npm_config_offline: 'true',
    npm_config_update_notifier: 'false',
  }
  // A block sees the lower-case variables of those before it, as in one terminal.
  writeFileSync(join(home, 'variables'), '')
  const next = () => [
    '-ec',
    `. ~/variables\n${commands.shift()}\ndeclare -p | grep '^declare -- [a-z]' > ~/variables || true`,
  ]

  return {
    folder,
    /** Runs the next block of commands to its end. Resolves to `{ stdout, stderr }`. */
    run: (variables = {}) =>
      promisify(execFile)('bash', next(), { cwd: folder, env: { ...env, ...variables } }),
    /** Starts the next block, which ends with a server, and waits until it prints `ready`. */
    async start(ready, variables = {}) {
      // In a process group of its own, since npx does not pass a kill on to the server.
      const options = { cwd: folder, env: { ...env, ...variables }, detached: true }
      const server = await startProgram(['bash', ...next()], ready, options)
      defer(() => process.kill(-server.child.pid, 'SIGKILL'))
      return server
    },
  }
}
