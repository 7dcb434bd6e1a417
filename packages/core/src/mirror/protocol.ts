import { KIB, MIB } from '../base/bytes.ts'
import { method } from '../wire/contract.ts'
import { Describe, Description, ListPrefixes, Prefixes } from './mirror.pb.ts'

/** A file is verified whole before the app sees any of it, so that any trouble can still end in a plain fetch. */
export const MAX_MIRRORED_BYTES = 32 * MIB
export const MAX_PREFIXES = 256
export const MAX_URL_LENGTH = 2048

export const LIST_PREFIXES = method(
  16,
  'mirror-prefixes',
  'read',
  [ListPrefixes, KIB],
  [Prefixes, MAX_PREFIXES * (MAX_URL_LENGTH + 8)],
)
export const DESCRIBE = method(
  17,
  'mirror-describe',
  'read',
  [Describe, 2 * MAX_URL_LENGTH],
  [Description, 32 * KIB],
)
