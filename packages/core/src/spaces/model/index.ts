// The rules of a space's roster, with no I/O and no secret. `readEntry` reads a log entry's value, `History` places
// it in the hash DAG, `Fold` applies it by the rules in authority.ts, and `Roster` answers for the result.
// `refusalOf` is a gateway's verdict on a new entry. Members make entries with ../keys.

export { errorOf, type Refusal, refusalOf } from './admission.ts'
export {
  type GivenRole,
  isAtLeast,
  MAX_HOLDERS,
  ROLES,
  type Role,
  type RosterEntry,
  readEntry,
} from './entry.ts'
export {
  hasValidProof,
  type InvitationLink,
  isInvitationProof,
  parseLink,
  proveInvitation,
} from './invitation-link.ts'
export { Roster } from './roster.ts'
export { generationsOf } from './sealed-value.ts'
