import { invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { formatSize } from '../../base/sizes.ts'

export function overQuota(bytes: number, used: number, quota: number): SeedmeshError {
  const why =
    quota === 0
      ? "This user's quota is 0. A public gateway that is open to all takes remote pins only with --quota."
      : `Pinning ${formatSize(bytes)} would pass this user's quota of ${formatSize(quota)}, of which ` +
        `${formatSize(used)} is in use. Unpin something, or ask for a larger quota.`
  return new SeedmeshError('QUOTA_EXCEEDED', why)
}

export function tooManyPins(limit: number): SeedmeshError {
  return new SeedmeshError(
    'QUOTA_EXCEEDED',
    `The limit of ${limit} remote pins is reached. Unpin some, or pin small files together as a folder.`,
  )
}

export function noPinSpace(bytes: number): SeedmeshError {
  return new SeedmeshError(
    'QUOTA_EXCEEDED',
    `A gateway has no space left to pin ${formatSize(bytes)}. Unpin something, or raise its --pin-space.`,
  )
}

export function belongsToSpace(): SeedmeshError {
  return invalidArgument('This key belongs to a space, which keeps it. Use space.erase(key).')
}
