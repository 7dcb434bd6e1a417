/** The files that each package's folder gave to a bundle, and their bytes. Our own code is counted by its layer. */
export function contentsOf(metafile) {
  const contents = new Map()
  for (const output of Object.values(metafile.outputs)) {
    for (const [path, { bytesInOutput }] of Object.entries(output.inputs)) {
      const [folder] =
        path.match(/^.*node_modules\/(@[^/]+\/)?[^/]+/) ??
        path.match(/^packages\/\w+\/src(\/[^/]+(?=\/))?/) ??
        []
      if (!folder || bytesInOutput === 0) continue
      const { bytes = 0, files = [] } = contents.get(folder) ?? {}
      contents.set(folder, { bytes: bytes + bytesInOutput, files: [...files, path] })
    }
  }
  return contents
}
