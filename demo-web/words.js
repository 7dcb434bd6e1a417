const UNITS = ['B', 'kB', 'MB', 'GB', 'TB']

export function sizeText(bytes) {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), UNITS.length - 1)
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${UNITS[power]}`
}

export const hashOf = (text) =>
  [...text].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) >>> 0, 0)

/** The hash in a key. The cache has a folder's index under another key with the same one. */
export const hashIn = (key) => key.slice(3, 50)

/** The end of an id: easier to tell apart than the whole, though two ids may share it. */
export const nickname = (id) => `Peer ${id.slice(-4)}`

/** What an author calls themselves, if anything. Nothing proves it, so their colour comes from their id. */
export const nameOf = (author, name) =>
  (typeof name === 'string' && name.trim().slice(0, 30)) || nickname(author)
