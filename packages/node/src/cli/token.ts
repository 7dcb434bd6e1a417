import type { Command } from 'commander'
import { ACCESS_LEVELS } from '#core/access/gateway/entitlement.ts'
import { invalidArgument } from '#core/base/errors.ts'
import { checkName } from '#core/base/option-names.ts'
import { parseSize } from '#core/base/sizes.ts'
import { readTokenSecret, signToken } from '../gateway/config/signed-tokens.ts'
import { nameOf, parseDuration } from './flags.ts'
import { readSecret } from './secrets.ts'

/** Prints a signed token. It needs the gateway's secret, and no gateway. */
export async function token(command: Command): Promise<void> {
  const { user, access: level = 'write', quota, expires = 'never' } = command.opts()
  if (!user?.trim()) throw invalidArgument('Say whose token it is, as in "seedmesh token --user ann".')
  const access = level.trim().toLowerCase()
  checkName(access, ACCESS_LEVELS, `value of ${nameOf(command, 'access')}`)
  const options = {
    user: user.trim(),
    access,
    ...(quota && { quota: parseSize(quota, nameOf(command, 'quota')) }),
    expiresInMs: expires === 'never' ? Infinity : parseDuration(expires, nameOf(command, 'expires')),
  }
  const secret = await readSecret('SEEDMESH_TOKEN_SECRET')
  if (secret === undefined) {
    throw invalidArgument(
      "Set SEEDMESH_TOKEN_SECRET, or SEEDMESH_TOKEN_SECRET_FILE, to the gateway's secret.",
    )
  }
  readTokenSecret(secret, 'SEEDMESH_TOKEN_SECRET')
  process.stdout.write(`${await signToken(secret, options)}\n`)
}
