import { KIB } from '../base/bytes.ts'
import { method } from '../wire/contract.ts'
import { AccountAnswer, AccountOffer, ForwardedOffer } from './accounts.pb.ts'

export const OFFER_ACCOUNT = method(110, 'offer-account', 'read', [AccountOffer, KIB], [AccountAnswer, KIB])
export const JUDGE_ACCOUNT = method(
  111,
  'judge-account',
  'gateway',
  [ForwardedOffer, 2 * KIB],
  [AccountAnswer, KIB],
)
export const END_ACCOUNT = method(114, 'end-account', 'gateway', [AccountOffer, KIB], [AccountAnswer, KIB])
