import { writeFileSync } from 'node:fs'
import { userInfo } from 'node:os'
import { join } from 'node:path'
import { findProgram } from '../../../../scripts/test/programs.mjs'
import { defer, tempDir } from './clean-up.ts'
import { docsExample } from './docs.ts'
import { connectTlsWith, makeCertificate } from './http.ts'
import { startGateway } from './peers.ts'
import { spawnProgram } from './processes.ts'
import { freePort } from './proxy.ts'

/** Not nginx's own address, so that a test can see whose address the gateway believes. */
export const CLIENT_IP = '127.0.0.77'

const CACHING =
  'proxy_cache files; proxy_cache_revalidate on; add_header X-Cache $upstream_cache_status always;'

/** A gateway behind nginx, configured as docs/guides/deploy.md shows but for ports, files and the idle timeout. */
export async function startBehindNginx({ idleSeconds = 60, cache = false, ...options } = {}) {
  const { files, ca } = makeCertificate()
  const port = await freePort()
  const publicAddress = `https://127.0.0.1:${port}/mesh`
  const gateway = await startGateway({
    publicAddress,
    quota: '1GB',
    host: '127.0.0.1',
    trustProxy: '127.0.0.1',
    ...options,
  })

  const server = [
    ['listen 443', `listen 127.0.0.1:${port}`],
    ['/etc/ssl/example.com/fullchain.pem', files.tlsCert],
    ['/etc/ssl/example.com/privkey.pem', files.tlsKey],
    ['127.0.0.1:4001', `127.0.0.1:${gateway.port}`],
    ['timeout 60s;', `timeout ${idleSeconds}s; ${cache ? CACHING : ''}`],
  ].reduce(
    (text, [shown, used]) => {
      if (!text.includes(shown)) throw new Error(`docs/guides/deploy.md no longer has "${shown}".`)
      return text.replace(shown, used)
    },
    docsExample('guides/deploy.md', 'nginx'),
  )
  const directory = tempDir()
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((it) => `${it}_temp_path ${it};`)
  writeFileSync(
    join(directory, 'nginx.conf'),
    `daemon off; pid nginx.pid; error_log stderr notice; user ${userInfo().username};
    events { worker_connections 768; }
    http { access_log off; ${temporary.join(' ')} proxy_cache_path cache keys_zone=files:1m; ${server} }`,
  )
  const nginx = spawnProgram([findProgram('nginx'), '-p', directory, '-c', 'nginx.conf', '-e', 'stderr'])
  // Killed outright, it would leave its worker behind.
  defer(() => nginx.stop())
  await nginx.printed(/start worker process/)
  connectTlsWith({ ca, localAddress: CLIENT_IP })
  return gateway
}
