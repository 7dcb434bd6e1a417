const UNITS = ['B', 'kB', 'MB', 'GB', 'TB']
const COLOURS = [
  'Amber',
  'Azure',
  'Coral',
  'Golden',
  'Indigo',
  'Ivory',
  'Jade',
  'Olive',
  'Ruby',
  'Silver',
  'Teal',
]
const PLANTS = [
  'Alder',
  'Aster',
  'Birch',
  'Cedar',
  'Clover',
  'Fern',
  'Hazel',
  'Iris',
  'Maple',
  'Poppy',
  'Reed',
  'Sage',
  'Willow',
]

export function sizeText(bytes) {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), UNITS.length - 1)
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${UNITS[power]}`
}

export const hashOf = (text) =>
  [...text].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) >>> 0, 0)

/** Easier to tell apart than an author id, though two authors may get the same. */
export function nickname(author) {
  const hash = hashOf(author)
  return `${COLOURS[hash % COLOURS.length]} ${PLANTS[hash % PLANTS.length]}`
}

/** `crypto.randomUUID` is missing on a plain-HTTP page. */
export const randomId = () =>
  Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => (byte % 32).toString(32)).join('')
