import { equalBytes } from '../../base/bytes.ts'
import { isNewer } from '../account.ts'
import type { Account } from '../accounts.pb.ts'

/** `make` a new account, `take` one that a device has, `answer` with the one that is held, or say that there is `none`. */
export type Verdict = 'make' | 'take' | 'answer' | 'none' | 'wrong-password'

export interface Circumstances {
  mustExist: boolean
  /** The leaf's token names the account's user. */
  isVouched: boolean
}

/**
 * What to do with an authentic account that a leaf offers. Its dates are only the leaf's word, so they count only
 * if the leaf has shown that the held account is its own. Otherwise anybody could take a name by claiming to be older.
 */
export function judge(offered: Account, held: Account | undefined, how: Circumstances): Verdict {
  const isNew = offered.createdMs === 0
  if (!held || held.author.length === 0) {
    if (isNew) return how.mustExist ? 'none' : 'make'
    return !held || isNewer(offered, held) ? 'take' : 'none'
  }
  const isOwn = equalBytes(offered.loginKey, held.loginKey) || equalBytes(offered.author, held.author)
  if (!isNew && (isOwn || how.isVouched) && isNewer(offered, held)) return 'take'
  if (isOwn) return 'answer'
  return isNew ? 'wrong-password' : 'none'
}
