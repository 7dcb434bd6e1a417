// What the address names. It is all in the fragment, which a browser sends to no server, since keys carry secrets.
//
//   #KEY                      an encrypted room
//   #name=…&type=…&key=KEY    one file or folder, and nothing of the room that it was shared in

/** Gives `{ file }` or `{ roomKey }`, or else nothing: a new room is wanted. */
export function readLink(hash = location.hash) {
  // A link that ends a sentence is often pasted with the punctuation after it.
  const text = hash.slice(1).replace(/(?:[.,;:!?'")\]>]|%22|%3E|%20)+$/i, '')
  if (text === '') return {}
  const { name = 'file', type = '', key } = Object.fromEntries(new URLSearchParams(text))
  return key ? { file: { name, type, key } } : { roomKey: text }
}

/** The key comes last, so that it is what punctuation follows. */
export const fileLink = ({ name, type, key }) => `${new URLSearchParams({ name, type, key })}`
