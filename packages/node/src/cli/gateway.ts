import { once } from 'node:events'
import { resolve } from 'node:path'
import type { Command } from 'commander'
import { invalidArgument } from '#core/base/errors.ts'
import { checkName } from '#core/base/option-names.ts'
import { formatSize } from '#core/base/sizes.ts'
import type { Gateway, GatewayOptions } from '../gateway/api.ts'
import { LETS_ENCRYPT } from '../gateway/config/auto-tls.ts'
import type { OptionNamer } from '../gateway/config/options.ts'
import { looksSigned } from '../gateway/config/signed-tokens.ts'
import { startGateway } from '../gateway/start.ts'
import { defaultDataDirectory, expandHome } from './data-directory.ts'
import { nameOf, parseSeconds } from './flags.ts'
import { createLog, LOG_LEVELS } from './log.ts'
import { readSecret } from './secrets.ts'

const OTHER_NAMES: Partial<Record<keyof GatewayOptions, string>> = {
  token: 'SEEDMESH_TOKEN',
  tokenSecret: 'SEEDMESH_TOKEN_SECRET',
  networkKey: 'SEEDMESH_NETWORK_KEY',
}

/** Runs a gateway until `interrupted` aborts. */
export async function runGateway(command: Command, interrupted: AbortSignal): Promise<void> {
  const { json, logLevel = 'info', limit, relayLimit, stopTimeout, maxConnections, ...flags } = command.opts()
  const optionName: OptionNamer = (option) => OTHER_NAMES[option] ?? nameOf(command, option)
  const level = logLevel.trim().toLowerCase()
  checkName(level, LOG_LEVELS, `value of ${nameOf(command, 'logLevel')}`)
  if (maxConnections !== undefined && !/^\d+$/.test(maxConnections.trim())) {
    throw invalidArgument(
      `${nameOf(command, 'maxConnections')} must be a whole number, not "${maxConnections}".`,
    )
  }
  const log = createLog(level, !json && process.stderr.isTTY)
  const dataDir = expandHome(flags.dataDir ?? defaultDataDirectory())
  const token = await readSecret('SEEDMESH_TOKEN')
  const tokenSecret = await readSecret('SEEDMESH_TOKEN_SECRET')
  const settings = {
    ...flags,
    dataDir,
    tlsCert: flags.tlsCert && expandHome(flags.tlsCert),
    tlsKey: flags.tlsKey && expandHome(flags.tlsKey),
    limits: parseLimits(limit, nameOf(command, 'limit')),
    relayLimits: parseLimits(relayLimit, nameOf(command, 'relayLimit')),
    stopTimeoutMs:
      stopTimeout === undefined ? undefined : parseSeconds(stopTimeout, nameOf(command, 'stopTimeout')),
    pool: { maxInbound: maxConnections && Number(maxConnections) },
    // A signed token in the same shell is there for the other commands.
    token: tokenSecret && token && looksSigned(token) ? undefined : token,
    tokenSecret,
    networkKey: await readSecret('SEEDMESH_NETWORK_KEY'),
    log,
  }
  // Here, undefined means that no flag or variable named it: an empty one has been refused.
  const options: GatewayOptions = Object.fromEntries(
    Object.entries(settings).filter(([, value]) => value !== undefined),
  )

  // A gateway outlives whatever was reading its output.
  process.stdout.on('error', () => {})
  const gateway = await startGateway(options, optionName)
  const { url, id, multiaddrs: addresses, port } = gateway
  process.stdout.write(json ? `${JSON.stringify({ url, id, addresses, port })}\n` : banner(gateway, options))
  if (json || !process.stderr.isTTY) log.info({ url, id, dataDir: resolve(dataDir) }, 'gateway started')

  if (!interrupted.aborted) await once(interrupted, 'abort')
  log.info({ signal: interrupted.reason.signal }, 'stopping')
  await gateway.stop()
  log.info({}, 'stopped')
}

/** Reads `requests-per-peer=100`. The layer that owns a limit checks its name and its value. */
function parseLimits(entries: string[] = [], flag: string): Record<string, number | string> {
  return Object.fromEntries(
    entries.map((entry) => {
      const [, name, value] = /^([\w-]+)=(.+)$/.exec(entry) ?? []
      if (!name || !value) throw invalidArgument(`${flag} takes NAME=VALUE with no spaces, not "${entry}".`)
      const number = /^(none|infinity)$/i.test(value) ? Number.POSITIVE_INFINITY : Number(value)
      const camelName = name.replace(/-(\w)/g, (_, letter: string) => letter.toUpperCase())
      return [camelName, Number.isNaN(number) ? value : number]
    }),
  )
}

function banner(
  gateway: Gateway,
  {
    dataDir = '',
    token,
    tokenSecret,
    archive,
    tls,
    acmeDirectory,
    allowOrigin,
    publicAddress,
  }: GatewayOptions,
): string {
  const { url, multiaddrs } = gateway
  const { used, budget } = gateway.status().cache
  const rows = [
    ['Demo page', `${url}/`],
    ['Script', `${url}/seedmesh.js`],
    ['Data', `${resolve(dataDir)} (${formatSize(used)} of ${formatSize(budget)} used)`],
    ['Archive', archive?.toString() ?? 'in the data directory'],
    [
      'Access',
      tokenSecret ? 'peers with a signed token' : token ? 'peers with the token' : 'anyone who can reach it',
    ],
    ['Pages from', [publicAddress ? [] : 'localhost', allowOrigin ?? []].flat().join(', ') || 'any site'],
    ...(tls
      ? [['TLS', `automatic, on the terms of service of ${new URL(acmeDirectory ?? LETS_ENCRYPT).host}`]]
      : []),
    ...multiaddrs.map((address, i) => [i === 0 ? 'Addresses' : '', address]),
  ]
  const table = rows.map(([label = '', value]) => `  ${label.padEnd(11)}${value}\n`).join('')
  return `Seedmesh gateway ready at ${url}\n\n${table}\n`
}
