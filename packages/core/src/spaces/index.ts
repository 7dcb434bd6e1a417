// Spaces: docs, logs and files for a group whose members change. model/ has the rules of a roster and keys/ its
// secrets, both with no I/O. leaf/ and gateway/ are the two roles. This file is all that a page has until it uses one.
import { abortable } from '../base/async/abort.ts'
import { type Call, WAIT_OPTIONS, type WaitOptions } from '../base/async/calls.ts'
import type { Context } from '../base/context.ts'
import { SeedmeshError } from '../base/errors.ts'
import { onDemand } from '../base/on-demand.ts'
import { checkName, checkOptions } from '../base/option-names.ts'
import type { Files } from '../files/contract.ts'
import type { Docs, DocsDeps } from '../live/index.ts'
import type { PinCalls } from '../pins/calls.ts'
import type { SpaceCalls } from './api.ts'
import type { LeafSpaces } from './leaf/index.ts'
import type { SpaceParts } from './leaf/parts.ts'

const leafCode = onDemand('spaces', () => import('./leaf/index.ts'))

export interface Spaces {
  readonly calls: SpaceCalls
  readonly policyOf: NonNullable<DocsDeps['spacePolicy']>
}

/** The spaces of a leaf. `below` is a function because docs are made with `policyOf`. */
export function createSpaces(
  context: Context,
  below: () => { docs: Docs; files: Files; pins: PinCalls },
): Spaces {
  let spaces: LeafSpaces | undefined

  async function load(): Promise<LeafSpaces> {
    if (spaces) return spaces
    const { docs, files, pins } = below()
    const [code, internals] = await Promise.all([
      leafCode(context),
      docs.internals(),
      context.crypto.loadSyncCipher?.(),
    ])
    spaces ??= new code.LeafSpaces({ ...internals, files, forget: pins.forget } as SpaceParts)
    return spaces
  }

  async function run<Options extends WaitOptions, T>(
    name: string,
    given: Options | undefined,
    known: readonly string[],
    work: (spaces: LeafSpaces, call: Call, options: Partial<Options>) => Promise<T>,
  ): Promise<T> {
    const options = checkOptions(given, [...known, ...WAIT_OPTIONS], name)
    return context.calls.run(name, options, async (call) =>
      work(await abortable(load(), call.signal), call, options),
    )
  }

  return {
    policyOf: async (descriptor, doc) => (await load()).policyOf(descriptor, doc),
    calls: {
      createSpace: (given) =>
        run('createSpace', given, ['name'], (it, call, options) => it.create(call, options)),
      joinSpace: (invite, given) =>
        run('joinSpace', given, ['name'], (it, call, options) => it.join(invite, call, options)),
      spaces: (given) => run('spaces', given, [], (it, call, options) => it.list(call, options)),
      openSpace: (key, given) =>
        run('openSpace', given, ['wait'], (it, call, options) => {
          if (options.wait !== undefined) checkName(options.wait, ['local'], 'value of wait')
          return it.open(key, call, options)
        }),
    },
  }
}

async function refuseAtGateway(): Promise<never> {
  throw new SeedmeshError(
    'UNSUPPORTED',
    "A gateway is no member of a space, as it must not have the space's secret. Use a peer from createPeer().",
  )
}

export const CALLS_AT_GATEWAY: SpaceCalls = {
  createSpace: refuseAtGateway,
  joinSpace: refuseAtGateway,
  openSpace: refuseAtGateway,
  spaces: refuseAtGateway,
}
