import type { Call } from '#core/base/async/calls.ts'
import { MIB } from '#core/base/bytes.ts'
import { SeedmeshError } from '#core/base/errors.ts'
import { formatSize } from '#core/base/sizes.ts'
import { UNKNOWN_TYPE } from '#core/files/media-type.ts'
import type { UrlTarget } from '#core/files/url.ts'

/** What a phone's tab can hold beside its app. */
const MAX_BYTES = 256 * MIB

// A blob: URL has the page's origin and no headers to restrain it, so it gets only types that cannot run.
const INERT_TYPE = /^((image|audio|video|font)\/[\w.-]+|text\/(plain|vtt)|application\/(json|pdf))$/

/** Reads the whole file into memory. `why` says why there is no service worker. */
export async function blobUrl(target: UrlTarget, call: Call, why: string): Promise<string> {
  const { end: size, type: fullType, body } = await target.respond({ path: target.path }, call.signal)
  if (size > MAX_BYTES) {
    throw new SeedmeshError(
      'TOO_LARGE',
      `The file has ${formatSize(size)}. Above ${formatSize(MAX_BYTES)}, url() needs a service worker, but ${why}.`,
    )
  }
  const parts: BlobPart[] = []
  const reader = body.getReader()
  for (let next = await reader.read(); !next.done; next = await reader.read()) parts.push(next.value)
  const type = target.download ? '' : (fullType.split(/ ?;/)[0]?.toLowerCase() ?? '')
  // An <img> shows an SVG only under its own type. A data: URL can have it, since its origin is nobody's.
  if (type === 'image/svg+xml') return dataUrl(new Blob(parts, { type }))
  return URL.createObjectURL(
    new File(parts, target.download ?? '', { type: INERT_TYPE.test(type) ? type : UNKNOWN_TYPE }),
  )
}

function dataUrl(blob: Blob): Promise<string> {
  return new Promise((resolve, reject) => {
    const reader = new FileReader()
    reader.onload = () => resolve(reader.result as string)
    reader.onerror = () => reject(reader.error)
    reader.readAsDataURL(blob)
  })
}
