// Turns what was dropped or picked into uploads: a `File`, or a folder `{ name, size, files }`.

/** The files of an `<input webkitdirectory>`, whose paths all start with the folder's name. */
export function pickedFolder(fileList) {
  const [name] = fileList[0].webkitRelativePath.split('/')
  const inside = (file) => ({ path: file.webkitRelativePath.slice(name.length + 1), data: file })
  return folder(name, Array.from(fileList, inside))
}

/** Call it during the event: a drop's items are gone afterwards. */
export function dropped({ items }) {
  const files = [...items].filter(({ kind }) => kind === 'file')
  return Promise.all(
    files.map(async (item) => {
      const entry = item.webkitGetAsEntry()
      return entry?.isDirectory ? folder(entry.name, await filesUnder(entry, '')) : item.getAsFile()
    }),
  )
}

/** Leaves out dot-names, such as `.env` and `.git`, which a file manager does not show. */
function folder(name, all) {
  const files = all.filter(({ path }) => !/(^|\/)\./.test(path))
  return { name, files, size: files.reduce((sum, { data }) => sum + data.size, 0) }
}

async function filesUnder(directory, prefix) {
  const reader = directory.createReader()
  // Each call gives only some of the entries, until one gives none.
  const next = () => new Promise((resolve, reject) => reader.readEntries(resolve, reject))
  let files = []
  for (let entries = await next(); entries.length > 0; entries = await next()) {
    for (const entry of entries) {
      const path = prefix + entry.name
      if (entry.isDirectory) files = files.concat(await filesUnder(entry, `${path}/`))
      else files.push({ path, data: await new Promise((resolve, reject) => entry.file(resolve, reject)) })
    }
  }
  return files
}
