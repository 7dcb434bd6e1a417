// A member's side of a roster, with no I/O. A `Keyring` opens the secrets that the roster has for one author,
// `spaceCipher` seals a doc's values under them, and a `RosterEditor` makes new entries. Gateways need none of it.

export { nameReader, spaceCipher } from './cipher.ts'
export { RosterEditor } from './editor.ts'
export { Keyring } from './keyring.ts'
