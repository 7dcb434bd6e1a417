import { invalidArgument } from '../../base/errors.ts'

/**
 * Copies what `putFiles` was given, if it may not outlast the caller's turn: apps clear an <input> as soon as
 * they have passed its FileList, and a DataTransfer is emptied when its event ends. A dropped directory
 * becomes its entry. Both are known by shape, since they may come from another frame.
 */
export function snapshot(given: unknown): unknown {
  if (typeof given !== 'object' || !given || ArrayBuffer.isView(given)) return given
  if ('length' in given) return Array.from(given as ArrayLike<unknown>)
  if (!('dropEffect' in given)) return given
  const dropped = Array.from((given as DataTransfer).items).flatMap((item) => {
    const entry = item.webkitGetAsEntry()
    return (entry?.isDirectory ? entry : item.getAsFile()) ?? []
  })
  if (dropped.length > 0) return dropped
  throw invalidArgument('The DataTransfer has no files. Call putFiles in the drop event, before any await.')
}
