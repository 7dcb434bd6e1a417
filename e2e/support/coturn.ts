import { createHmac } from 'node:crypto'
import { join } from 'node:path'
import { startProgram } from './gateway-process.ts'

const SECRET = 's'

/**
 * A TURN server that takes the usual `expiry:user` names. `prefix` is the command that enters its network.
 * Resolves to an entry for `iceServers`.
 */
export async function startCoturn({ ip, port, directory, defer, prefix = [] }) {
  const flags = `-n -v --no-cli --no-tls --no-dtls --no-tcp -L ${ip} -p ${port} -r test --log-file stdout`
  const files = ['--db', join(directory, 'db'), '--pidfile', join(directory, 'pid')]
  const auth = ['--use-auth-secret', '--static-auth-secret', SECRET]
  const command = [...prefix, 'stdbuf', '-oL', 'turnserver', ...flags.split(' '), ...files, ...auth]
  const coturn = await startProgram(command, /listener opened/)
  defer(() => coturn.stop('SIGKILL'))
  const username = `${Math.floor(Date.now() / 1000) + 3600}:ann@example.com`
  const credential = createHmac('sha1', SECRET).update(username).digest('base64')
  return { urls: `turn:${ip}:${port}`, username, credential }
}
