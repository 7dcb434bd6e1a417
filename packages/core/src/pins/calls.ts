import type { Peer } from '../api.ts'
import { WAIT_OPTIONS } from '../base/async/calls.ts'
import { invalidArgument } from '../base/errors.ts'
import { isDoc, parseAppKey } from '../base/keys.ts'
import { checkOptions } from '../base/option-names.ts'
import { pinIntentOf } from '../base/pinning.ts'
import { reporter, TRANSFER_OPTIONS } from '../blobs/progress.ts'
import type { PinOptions } from './api.ts'
import type { PinsDeps } from './contract.ts'
import { LocalPins, type PinnedDocs } from './local.ts'
import type { RemotePinClient } from './remote.ts'

export type PinCalls = Pick<Peer, 'pin' | 'unpin' | 'forget' | 'remotePins'>

/** The app's calls: each checks its arguments, and goes to the local pins or to the gateways. */
export function pinCalls(deps: PinsDeps & { docs: PinnedDocs }, remotePins: RemotePinClient): PinCalls {
  const { calls } = deps.context
  const localPins = new LocalPins(deps)
  return {
    async pin(text, given) {
      const options = checkPinOptions(given, [...TRANSFER_OPTIONS, 'expiresInMs'], 'pin')
      const intent = pinIntentOf({ pin: options.remote ? 'remote' : false, expiresInMs: options.expiresInMs })
      const root = parseAppKey(text)
      const { key } = root
      const report = reporter(options)
      await calls.run('pin', options, async (call) => {
        if (!intent) return localPins.pin(root, call, report)
        // A doc is sent first, since the gateways may have it and yet lack writes.
        if (isDoc(key)) await deps.docs.send(key, call)
        await remotePins.pin(key, intent, call, report)
      })
    },
    async unpin(text, given) {
      const options = checkPinOptions(given, WAIT_OPTIONS, 'unpin')
      const root = parseAppKey(text)
      await calls.run<unknown>('unpin', options, (call) =>
        options.remote ? remotePins.unpin(root.key, call) : localPins.unpin(root, call),
      )
    },
    async forget(text, given) {
      const root = parseAppKey(text)
      await calls.run('forget', checkOptions(given, WAIT_OPTIONS, 'forget'), (call) =>
        localPins.forget(root, call),
      )
    },
    remotePins: async (given) =>
      calls.run('remotePins', checkOptions(given, WAIT_OPTIONS, 'remotePins'), (call) =>
        remotePins.list(call),
      ),
  }
}

function checkPinOptions(given: PinOptions | undefined, known: readonly string[], where: string): PinOptions {
  const options = checkOptions(given, [...known, 'remote'], where)
  if (typeof (options.remote ?? false) !== 'boolean') throw invalidArgument('remote must be true or false.')
  return options
}
