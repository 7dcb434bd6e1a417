import { WAIT_OPTIONS } from '#core/base/async/calls.ts'
import type { Context } from '#core/base/context.ts'
import { invalidArgument } from '#core/base/errors.ts'
import { parseAppKey } from '#core/base/keys.ts'
import { checkOptions } from '#core/base/option-names.ts'
import type { Blocked, BlockOptions } from '#core/pins/api.ts'
import type { GatewayPins } from '#core/pins/contract.ts'
import type { Gateway } from '../api.ts'

/** A gateway's `block` and `unblock`. */
export function takedownCalls({ calls }: Context, pins: GatewayPins): Pick<Gateway, 'block' | 'unblock'> {
  return {
    async block(text: string, given?: BlockOptions): Promise<Blocked> {
      const { key } = parseAppKey(text)
      const options = checkOptions(given, [...WAIT_OPTIONS, 'withFiles', 'force'], 'block')
      for (const name of ['withFiles', 'force'] as const) {
        if (!['undefined', 'boolean'].includes(typeof options[name]))
          throw invalidArgument(`${name} must be true or false.`)
      }
      return calls.run('block', options, ({ signal }) => pins.block(key, options, signal))
    },
    async unblock(text, given) {
      const { key } = parseAppKey(text)
      await calls.run('unblock', checkOptions(given, WAIT_OPTIONS, 'unblock'), () => pins.unblock(key))
    },
  }
}
