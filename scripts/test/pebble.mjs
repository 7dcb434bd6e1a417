import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { get } from 'node:https'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { setTimeout } from 'node:timers/promises'
import { writeCertificate } from './certificate.mjs'
import { freePort } from './free-port.mjs'

/**
 * Debian's pebble, a certificate authority for tests, with a DNS server that gives `ip` for every name. It
 * checks challenges at `tlsPort` and `httpPort`, in place of 443 and 80. Its files go in `directory`, and
 * `defer` is the test runner's way to clean up.
 */
export async function runPebble({
  directory,
  defer,
  ip = '127.0.0.1',
  tlsPort = 1,
  httpPort = 1,
  lifeSeconds = 86_400,
}) {
  const [api, management, dns, dnsManagement] = (await Promise.all([1, 2, 3, 4].map(freePort))).map(
    (port) => `127.0.0.1:${port}`,
  )
  const { files, ca } = writeCertificate(directory)
  const config = join(directory, 'pebble.json')
  const pebble = {
    ...{ listenAddress: api, managementListenAddress: management, tlsPort, httpPort },
    ...{ certificate: files.tlsCert, privateKey: files.tlsKey, certificateValidityPeriod: lifeSeconds },
  }
  writeFileSync(config, JSON.stringify({ pebble }))

  let output = ''
  const start = (program, args, env) => {
    const child = spawn(program, args, { env: { ...process.env, ...env } })
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (chunk) => {
        output += chunk
      })
    const closed = once(child, 'close')
    const stop = () => {
      child.kill('SIGKILL')
      return closed
    }
    defer(stop)
    return stop
  }
  const unused = ['-http01', '', '-https01', '', '-tlsalpn01', '', '-defaultIPv6', '']
  start('pebble-challtestsrv', ['-dns01', dns, '-management', dnsManagement, '-defaultIPv4', ip, ...unused])
  const stop = start('pebble', ['-config', config, '-dnsserver', dns], {
    PEBBLE_VA_NOSLEEP: '1',
    PEBBLE_AUTHZREUSE: '0',
  })

  const ask = (url) =>
    once(get(url, { ca, agent: false }), 'response').then(
      ([response]) => text(response),
      () => undefined,
    )
  const url = `https://${api}/dir`
  for (const deadline = Date.now() + 20_000; Date.now() < deadline; await setTimeout(50)) {
    const root =
      /Starting challenge servers/.test(output) &&
      (await ask(url)) &&
      (await ask(`https://${management}/roots/0`))
    if (!root) continue
    return {
      /** For `--acme-directory`, with `env` to trust it. */
      url,
      env: { NODE_EXTRA_CA_CERTS: files.tlsCert },
      /** The root of what it issues. */
      root,
      stdout: () => output,
      stop,
    }
  }
  throw new Error(`pebble did not start:\n${output}`)
}
