import { SeedmeshError } from '../../base/errors.ts'

export function unknownSpace(): SeedmeshError {
  return new SeedmeshError(
    'NOT_FOUND',
    'The gateways do not have this space. Its owner must have been online since making it.',
  )
}

export function notMember(): SeedmeshError {
  return new SeedmeshError('FORBIDDEN', 'This author is not a member of the space. Ask for an invitation.')
}

export function notWriter(): SeedmeshError {
  return new SeedmeshError('FORBIDDEN', 'This author may not write in the space.')
}

export function oldSecret(): SeedmeshError {
  return new SeedmeshError('FORBIDDEN', "This write is not sealed under the space's current secret.")
}

export function erased(key: string): SeedmeshError {
  return new SeedmeshError('BLOCKED', `${key} has been erased, for good.`)
}

export function nothingKept(): SeedmeshError {
  return new SeedmeshError(
    'QUOTA_EXCEEDED',
    "A space is kept, and this user has no room to keep one. Unpin something, or raise the gateway's --quota.",
  )
}
