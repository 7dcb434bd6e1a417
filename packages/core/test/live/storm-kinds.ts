// What the storm does with a doc, and with a log. Each write has a mark of its own, by which it is traced.
import { isDeepStrictEqual } from 'node:util'

export const DOCS_KIND = {
  open: (peer, n, { subscribe }) => peer.openDoc({ name: `doc ${n}`, writers: 'anyone' }, { subscribe }),
  write: ({ handle, mark, serial, chance }) =>
    handle.update({
      [mark]: serial,
      [`shared${chance.below(3)}`]: chance.random() < 0.2 ? undefined : serial,
    }),
  watch: (handle, onMarks) => handle.subscribe((_, fields) => onMarks(fields)),
  marksIn: (handle) => Object.keys(handle.state),
  mayLack: () => false,
  agrees: (handle, whole) => isDeepStrictEqual(handle.state, whole.state),
}

const MAX_ENTRIES = 12
const PARAMETERS = [{}, {}, { maxEntries: MAX_ENTRIES }, { compactable: true }]
const marksOf = (entries) => [...new Set(entries.flatMap((it) => it.value))]

/** Two plain logs with removals, one with `maxEntries`, and one that is compacted. A value is a list of marks. */
export function logsKind() {
  const ids = new Map()
  const removed = new Set()
  const partial = new WeakSet()
  return {
    async open(peer, n, { subscribe, whole, chance }) {
      const last = whole || chance.random() < 0.5 ? undefined : 1 + chance.below(5)
      const log = await peer.openLog(
        { name: `log ${n}`, writers: 'anyone', ...PARAMETERS[n] },
        { subscribe, last },
      )
      if (last) partial.add(log)
      return log
    },
    async write({ handle, peer, n, mark, chance }) {
      const own = handle.entries.find((it) => it.author === peer.author)
      const removes = n < 2 && own && chance.random() < 0.4
      if (removes) removed.add(own.value[0])
      const compacts = n === 3 && chance.random() < 0.3
      const writing = compacts ? handle.compact([...marksOf(handle.entries), mark]) : handle.append([mark])
      const [id] = await Promise.all([writing, removes && handle.remove(own.id)])
      ids.set(mark, id)
    },
    watch: (handle, onMarks) => handle.subscribe((_, added) => onMarks(marksOf(added))),
    marksIn: (handle) => marksOf(handle.entries),
    mayLack: ({ entries }, mark, n) =>
      removed.has(mark) || (n === 2 && entries.length === MAX_ENTRIES && ids.get(mark) < entries[0].id),
    agrees(handle, { entries }) {
      const count = partial.has(handle) ? handle.entries.length : entries.length
      return isDeepStrictEqual(handle.entries, entries.slice(entries.length - count))
    },
  }
}
