import { KIB, utf8 } from '../base/bytes.ts'
import { invalidArgument } from '../base/errors.ts'

export const MAX_TOKEN_BYTES = 8 * KIB

/** Trimmed, as a gateway trims its own: a token from a file or an HTTP response often ends in a newline. */
export function readToken(given: string): string {
  const token = given.trim()
  const { length } = utf8(token)
  if (length <= MAX_TOKEN_BYTES) return token
  throw invalidArgument(`A token can have at most ${MAX_TOKEN_BYTES} bytes, and this one has ${length}.`)
}
