import type { Command } from 'commander'
import { parseGatewayAddress } from '#core/addresses/gateway-address.ts'
import type { Peer } from '#core/api.ts'
import { hasCode, SeedmeshError } from '#core/base/errors.ts'
import type { LeafEngine } from '#core/leaf.ts'
import type { Method } from '#core/wire/contract.ts'
import { type OperatorAccess, readOperatorFile } from '../../gateway/ops/operator-file.ts'
import { defaultDataDirectory, expandHome } from '../data-directory.ts'
import { type Waiting, withLeaf } from '../leaf.ts'

export type AskGateway = <Request, Reply>(
  method: Method<Request, Reply>,
  request: Partial<Request>,
) => Promise<Reply>

/** The command's own leaf. */
export interface Leaf {
  peer: Peer
  waiting: Waiting
  engine: LeafEngine
}

/** Runs `work` as a gateway's operator: by the file in its data directory, or else by SEEDMESH_TOKEN. */
export async function asOperator<T>(
  command: Command,
  interrupted: AbortSignal,
  work: (ask: AskGateway, leaf: Leaf) => Promise<T>,
  budgetBytes?: number,
): Promise<T> {
  const local = await localAccess(command)
  return withLeaf(
    command,
    interrupted,
    (peer, waiting, engine) => work(askerOf(command, engine, waiting), { peer, waiting, engine }),
    { operator: local, budgetBytes },
  ).catch((cause) => {
    if (!hasCode(cause, 'FORBIDDEN')) throw cause
    throw new SeedmeshError(
      'FORBIDDEN',
      "Only the gateway's operator may do this. Set SEEDMESH_TOKEN to an admin token, or run the command " +
        `where it can read the running gateway's --data-dir. (${cause.message})`,
    )
  })
}

export function askerOf(
  command: Command,
  { context, gateways, wire }: LeafEngine,
  waiting: Waiting,
): AskGateway {
  return (method, request) =>
    context.calls.run(command.name(), waiting, ({ signal, progress }) =>
      gateways.ask((peerId) => wire.request(peerId, method, request, { signal, onProgress: progress }), {
        signal,
      }),
    )
}

async function localAccess(command: Command): Promise<OperatorAccess | undefined> {
  const { dataDir, gateway: named = [] } = command.opts()
  const access =
    dataDir === undefined
      ? // Nobody asked for the default directory, so one that cannot be read is no fault.
        await (async () => readOperatorFile(defaultDataDirectory()))().catch(() => undefined)
      : await readOperatorFile(expandHome(dataDir))
  if (!access && dataDir !== undefined && named.length === 0) {
    throw new SeedmeshError(
      'OFFLINE',
      `No gateway is running on ${dataDir}. Start it, or name one with --gateway.`,
    )
  }
  // A command that names another gateway must act on that one.
  return access && named.every((address: string) => leadsTo(access, address)) ? access : undefined
}

function leadsTo({ address: own, url, port }: OperatorAccess, given: string): boolean {
  const address = parseGatewayAddress(given)
  const [, , host, , givenPort] = address.split('/')
  const isLocal = ['localhost', '127.0.0.1', '::1', own.split('/')[2]].includes(host)
  return (
    (isLocal && Number(givenPort) === port) ||
    address === parseGatewayAddress(url) ||
    address.endsWith(own.slice(own.indexOf('/p2p/')))
  )
}
