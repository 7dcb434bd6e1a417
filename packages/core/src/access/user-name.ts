import { utf8 } from '../base/bytes.ts'
import { invalidArgument } from '../base/errors.ts'

/** Room for any email address. A user's name is stored with each of their pins. */
const MAX_USER_BYTES = 256

export function readUser(user: unknown): string {
  // A database's ids are often numbers.
  const name = Number.isSafeInteger(user) ? String(user) : user
  if (
    typeof name === 'string' &&
    name.trim() !== '' &&
    utf8(name).length <= MAX_USER_BYTES &&
    !/[\p{Cc}\p{Cs}]/u.test(name)
  ) {
    return name
  }
  throw invalidArgument(`user must be a name of 1 to ${MAX_USER_BYTES} bytes, on one line.`)
}
