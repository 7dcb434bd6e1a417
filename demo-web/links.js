// What the address names. It is all in the fragment, which a browser sends to no server, since keys carry secrets.
//
//   #KEY                      an encrypted room
//   #name=…&type=…&key=KEY    one file or folder, and nothing of the room that it was shared in
//
// A key that is cut just before its secret is still a key: that of the ciphertext. So a link says if it has no secret.

/** Gives `{ file, isPlain }` or `{ roomKey }`, or else nothing: a new room is wanted. */
export function readLink(hash = location.hash) {
  // A link that ends a sentence is often pasted with the punctuation after it.
  const text = hash.slice(1).replace(/(?:[.,;:!?'")\]>]|%22|%3E|%20)+$/i, '')
  if (text === '') return {}
  const { name = 'file', type = '', plain, key } = Object.fromEntries(new URLSearchParams(text))
  return key ? { file: { name, type, key }, isPlain: plain !== undefined } : { roomKey: text }
}

/** The key comes last, so that it is what punctuation follows. */
export function fileLink({ name, type, key }) {
  return `${new URLSearchParams({ name, type, ...(hasSecret(key) ? {} : { plain: 1 }), key })}`
}

export const hasSecret = (key) => Seedmesh.storageKey(key).length < key.trim().length
