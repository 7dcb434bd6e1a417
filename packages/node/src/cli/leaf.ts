import { parseGatewayAddress } from '#core/addresses/gateway-address.ts'
import '#core/base/polyfills.ts'
import type { Command } from 'commander'
import type { Peer } from '#core/api.ts'
import { onAbort } from '#core/base/async/abort.ts'
import { MIB } from '#core/base/bytes.ts'
import { invalidArgument, SeedmeshError } from '#core/base/errors.ts'
import { type LeafEngine, startLeafEngine } from '#core/leaf.ts'
import { peerOf } from '#core/peer.ts'
import { readSettings } from '#core/settings.ts'
import { looksSigned } from '../gateway/config/signed-tokens.ts'
import { nodePlatform } from '../platform.ts'
import { fileError } from '../text-file.ts'
import { nameOf, parseSeconds } from './flags.ts'
import { Interruption, isClosedPipe } from './interruption.ts'
import { commandAuthor } from './pins/author.ts'
import { readSecret } from './secrets.ts'

/** What each call of a command passes on. */
export interface Waiting {
  /** Aborts on a signal, and when standard output fails. */
  signal: AbortSignal
  timeoutMs: number
}

export interface LeafOptions {
  budgetBytes?: number | undefined
  /** The author that is kept in the user's data directory, whose pins outlast the command. */
  asUser?: boolean
  /** In place of `--gateway` and SEEDMESH_TOKEN. */
  operator?: { address: string; token: string } | undefined
}

export const DEFAULT_GATEWAY = 'localhost:4001'

// Enough to send a small put again after a lost connection, and little beside a process's own size.
const BUDGET_BYTES = 32 * MIB
// A leaf waits for its gateway until the timeout, which to a person looks like a hang.
const NOTICE_MS = 2000
// The first check leaves time for a gateway that a script started in the line before to open its port.
const GATEWAY_CHECK_MS = 1000

/** Runs `work` with a leaf in memory, made from `--gateway`, `--timeout` and the token, and stops it after. */
export async function withLeaf<T>(
  command: Command,
  interrupted: AbortSignal,
  work: (peer: Peer, waiting: Waiting, engine: LeafEngine) => Promise<T>,
  { asUser, operator, budgetBytes = BUDGET_BYTES }: LeafOptions = {},
): Promise<T> {
  const { gateway = [DEFAULT_GATEWAY], timeout = '30' } = command.opts()
  const gateways = operator ? [operator.address] : gateway
  const timeoutMs = parseSeconds(timeout, nameOf(command, 'timeout'))
  if (timeoutMs === 0) throw invalidArgument(`${nameOf(command, 'timeout')} must be more than 0.`)
  const token = operator?.token ?? (await readSecret('SEEDMESH_TOKEN'))
  // A signed token names its user, so it works where there is no data directory to write to, as in a container.
  const author = asUser
    ? await commandAuthor().catch((error) =>
        token && looksSigned(token) ? undefined : Promise.reject(error),
      )
    : undefined

  const controller = new AbortController()
  onAbort(interrupted, (reason) => controller.abort(reason))
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    const closed = isClosedPipe(error)
    controller.abort(
      closed ? new Interruption('SIGPIPE') : fileError('Cannot write to standard output', error),
    )
  })
  // This leaf exits in a moment, so announcing its keys would send others to a holder that has left.
  const settings = readSettings(
    {
      gateways,
      token,
      ...(author && { author }),
      proxy: true,
      seed: false,
      cache: { budget: budgetBytes },
    },
    parseGatewayAddress,
  )
  const engine = await startLeafEngine(nodePlatform(), settings)
  const peer = peerOf(engine)
  const check = setInterval(() => {
    const error = noGatewayError(engine, gateways)
    // `doctor` has more to say about a gateway that is not there.
    if (error && command.name() !== 'doctor') controller.abort(error)
  }, GATEWAY_CHECK_MS)
  // A gateway that has answered once may be restarting, which is worth the wait.
  peer.on('connection:open', () => clearInterval(check))
  const notice = setTimeout(() => {
    if (peer.status().online || !process.stderr.isTTY) return
    console.error(
      `seedmesh: waiting for ${gateways.join(' or ')}, which does not answer. Is the gateway running?`,
    )
  }, NOTICE_MS)
  try {
    const result = await work(peer, { signal: controller.signal, timeoutMs }, engine)
    // A result that could not be written is a failure.
    await new Promise((resolve) => process.stdout.write('', resolve))
    if (!(controller.signal.reason instanceof Interruption)) controller.signal.throwIfAborted()
    return result
  } catch (error) {
    throw controller.signal.aborted ? controller.signal.reason : error
  } finally {
    clearInterval(check)
    clearTimeout(notice)
    // With no gateway, `peer.stop()` would wait in vain to send what a failed put left behind.
    if (!peer.status().online) await engine.stop()
    await peer.stop()
  }
}

/** An error if the dial to every gateway was turned away. A leaf would keep trying until the timeout. */
function noGatewayError({ gateways }: LeafEngine, addresses: string[]): SeedmeshError | undefined {
  const reasons = gateways.statuses().map(({ error }) => error?.failures?.[0]?.reason ?? 'timeout')
  if (reasons.includes('timeout')) return undefined
  if (reasons.some((it) => it !== 'refused')) return gateways.offlineError()
  const advice = 'Start one with "seedmesh gateway", or name another with --gateway.'
  return new SeedmeshError('OFFLINE', `No gateway is listening at ${addresses.join(' or ')}. ${advice}`)
}
