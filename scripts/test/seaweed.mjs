import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import { AwsClient } from 'aws4fetch'
import { freePort } from './free-port.mjs'
import { findProgram } from './programs.mjs'

const KEYS = { accessKeyId: 'testkey', secretAccessKey: 'testsecret123' }

/**
 * SeaweedFS, a real S3 server, on loopback, with the empty bucket `test`. It takes seconds to start, so share one
 * between tests, each under a prefix of its own. Its files go in `directory`, and `defer` is the caller's way to
 * clean up. `env` holds the AWS_* variables that lead to it; the key `reader` may only read and list.
 */
export async function runSeaweed({ directory, defer }) {
  const identity = (accessKey, actions) => ({
    name: accessKey,
    credentials: [{ accessKey, secretKey: KEYS.secretAccessKey }],
    actions,
  })
  const identities = [
    identity(KEYS.accessKeyId, ['Admin', 'Read', 'Write', 'List']),
    identity('reader', ['Read', 'List']),
  ]
  writeFileSync(join(directory, 's3.json'), JSON.stringify({ identities }))
  const ports = {}
  for (const server of ['master', 'volume', 'filer', 's3']) {
    for (const flag of [`${server}.port`, `${server}.port.grpc`]) {
      let port
      do port = await freePort()
      while (Object.values(ports).includes(port))
      ports[flag] = port
    }
  }
  const flags = {
    ...{ ...ports, dir: directory, ip: '127.0.0.1', 'ip.bind': '127.0.0.1' },
    ...{
      'master.telemetry': false,
      'master.peers': 'none',
      'master.volumeSizeLimitMB': 256,
      'volume.max': 64,
    },
    ...{
      s3: true,
      's3.config': 's3.json',
      's3.port.iceberg': 0,
      's3.localSocket': 's.sock',
      'filer.localSocket': 'f.sock',
    },
  }
  const args = ['server', ...Object.entries(flags).map(([name, value]) => `-${name}=${value}`)]
  const env = { PATH: process.env.PATH, HOME: directory, TMPDIR: directory }
  const child = spawn(findProgram('weed'), args, { cwd: directory, env, stdio: ['ignore', 'ignore', 'pipe'] })
  let output = ''
  child.stderr.on('data', (chunk) => {
    output = (output + chunk).slice(-4000)
  })
  const closed = once(child, 'close')
  // Asked nicely, it takes ten seconds to stop.
  defer(() => {
    child.kill('SIGKILL')
    return closed
  })

  const url = `http://127.0.0.1:${ports['s3.port']}`
  const client = new AwsClient({ ...KEYS, service: 's3', region: 'us-east-1', retries: 0 })
  const succeeds = (method, path, body) =>
    client.fetch(`${url}/${path}`, { method, body, signal: AbortSignal.timeout(10_000) }).then(
      async (response) => {
        await response.arrayBuffer()
        return response.ok || response.status === 409
      },
      () => false,
    )
  for (
    const deadline = Date.now() + 60_000;
    Date.now() < deadline && child.exitCode === null;
    await setTimeout(100)
  ) {
    // Large enough to need a volume, which the first such write waits for.
    if (!(await succeeds('PUT', 'test')) || !(await succeeds('PUT', 'test/ready', new Uint8Array(4096))))
      continue
    await succeeds('DELETE', 'test/ready')
    const variables = {
      AWS_ENDPOINT_URL: url,
      AWS_ACCESS_KEY_ID: KEYS.accessKeyId,
      AWS_SECRET_ACCESS_KEY: KEYS.secretAccessKey,
      AWS_REGION: 'us-east-1',
    }
    return { url, env: variables, client }
  }
  throw new Error(`SeaweedFS did not start:\n${output}`)
}
