// There is no container engine here, so this does what one would with each instruction, in an empty folder.
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { root } from '../../scripts/root.mjs'
import { freePort } from '../../scripts/test/free-port.mjs'
import { expect, lacks, test } from '../support/fixtures.ts'
import { startProgram } from '../support/gateway-process.ts'

/** These choose the machine and the user, or only describe the image. */
const NOT_RUN = ['FROM', 'USER', 'WORKDIR', 'VOLUME', 'EXPOSE']

/** Returns what `docker run` would start. `context` is the folder with the package. */
function build(context, cwd) {
  const image = { env: {}, ENTRYPOINT: [], CMD: [] }
  // `npm test` has installed the same package, so npm's cache has all that it needs.
  const env = { ...process.env, npm_config_offline: 'true', npm_config_legacy_peer_deps: undefined, context }
  const sh = (command) => execFileSync('sh', ['-ec', command], { cwd, env })
  for (const [, name, text] of readFileSync(`${root}Dockerfile`, 'utf8').matchAll(/^([A-Z]+) (.*)$/gm)) {
    if (name === 'COPY') sh(`cp "$context"/${text.replace(/^--chown=\S+ /, '')}`)
    else if (name === 'RUN') sh(text)
    else if (name === 'ENV') Object.assign(image.env, Object.fromEntries([text.split('=')]))
    else if (name in image) image[name] = JSON.parse(text)
    else expect(NOT_RUN).toContain(name)
  }
  return image
}

test("the Dockerfile's steps give a gateway that keeps its data, and stops on SIGTERM", async ({
  tempDir,
  defer,
  nodePeer,
}) => {
  test.skip(...lacks('namespace'))
  expect(process.env.INSTALLS, 'Run this with: npm test -- package/').toBeDefined()
  const cwd = await tempDir()
  const { env, ENTRYPOINT, CMD } = build(process.env.INSTALLS, cwd)
  const port = await freePort()
  async function run(...args) {
    const variables = {
      ...env,
      SEEDMESH_PORT: port,
      SEEDMESH_PUBLIC_ADDRESS: '127.0.0.1',
      SEEDMESH_QUOTA: '1GB',
    }
    const gateway = await startProgram([...ENTRYPOINT, ...args], RegExp(`:${port}`), { cwd, env: variables })
    defer(() => gateway.stop('SIGKILL'))
    return gateway
  }
  const leaf = () => nodePeer({ gateways: `127.0.0.1:${port}`, seed: false })

  const first = await run(...CMD)
  const key = await (await leaf()).put('kept')
  const status = execFileSync(ENTRYPOINT[0], ['status'], { cwd, env: { ...process.env, ...env } })
  expect(`${status}`).toMatch(/1 pin\b/)
  expect(await first.stop()).toEqual([0, null])
  await run(...CMD)
  expect(new TextDecoder().decode(await (await leaf()).get(key))).toBe('kept')
})
