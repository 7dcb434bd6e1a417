/** The bytes that each package's folder gave to a bundle. Our own code is counted by its layer. */
export function contentsOf(metafile) {
  const bytes = new Map()
  for (const output of Object.values(metafile.outputs)) {
    for (const [path, { bytesInOutput }] of Object.entries(output.inputs)) {
      const [folder] =
        path.match(/^.*node_modules\/(@[^/]+\/)?[^/]+/) ??
        path.match(/^packages\/\w+\/src(\/[^/]+(?=\/))?/) ??
        []
      if (folder && bytesInOutput > 0) bytes.set(folder, (bytes.get(folder) ?? 0) + bytesInOutput)
    }
  }
  return bytes
}
