import type { Call } from '../base/async/calls.ts'
import { Secret, TAG_BYTES } from '../base/crypto.ts'
import { invalidArgument } from '../base/errors.ts'
import type { AppKey, BlobKey } from '../base/keys.ts'
import { checkName, checkProtections } from '../base/option-names.ts'
import { type PinIntent, type PinOption, pinIntentOf } from '../base/pinning.ts'
import type { PutOptions } from '../blobs/api.ts'
import { CHUNK_BYTES } from '../blobs/model/manifest.ts'
import type { Report } from '../blobs/progress.ts'
import type { Input } from '../blobs/write/input.ts'
import type { FilesDeps } from './deps.ts'
import { sealedInput } from './encryption/sealed-input.ts'

/** What `put` and `putFiles` ask of every blob that they store. */
export interface WriteMode {
  local: boolean
  encrypt: boolean
  pin: PinIntent | undefined
}

export function writeModeOf(options: PutOptions & PinOption, where: string): WriteMode {
  checkProtections(options, ['encrypt'], where)
  const { wait = 'gateway', encrypt = false } = options
  checkName(wait, ['gateway', 'local'], 'value of wait')
  if (typeof encrypt !== 'boolean') throw invalidArgument('encrypt must be true or false.')
  return {
    local: wait === 'local',
    encrypt,
    pin: pinIntentOf(options),
  }
}

/** Stores one blob. The only way to encrypt one, so that each attempt draws a secret of its own. */
export async function writeBlob(
  { context, blobs }: FilesDeps,
  input: Input,
  { encrypt, local, pin }: WriteMode,
  call: Call,
  report: Report,
): Promise<AppKey<BlobKey>> {
  if (!encrypt) return { key: await blobs.put({ local, pin, input, call, report }) }
  const secret = Secret.random(context.crypto)
  const key = await blobs.put({
    local,
    pin,
    input: sealedInput(context, input, secret, call),
    call,
    report: (bytes, total) => report(withoutTags(bytes), total && withoutTags(total)),
  })
  return { key, secret }
}

/** How much of the app's data is in so many bytes of sealed pieces. */
export function withoutTags(bytes: number): number {
  return Math.max(0, bytes - Math.ceil(bytes / CHUNK_BYTES) * TAG_BYTES)
}
