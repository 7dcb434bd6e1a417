export const ROOM = { name: 'room', writers: 'anyone' }

/** Resolves when `holds(doc)`, which is checked now and at each of the doc's events. */
export function until(doc, holds) {
  return new Promise((resolve) => {
    const check = () => {
      if (!holds(doc)) return
      for (const off of offs) off()
      resolve(undefined)
    }
    const offs = [doc.on('change', check), doc.on('live', check)]
    check()
  })
}

export const has = (doc, field, value) => until(doc, () => doc.get(field) === value)
export const isLive = (doc, live = true) => until(doc, () => doc.live === live)
