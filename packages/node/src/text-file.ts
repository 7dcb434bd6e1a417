import { createReadStream } from 'node:fs'
import { buffer } from 'node:stream/consumers'
import { getSystemErrorMap } from 'node:util'
import { KIB } from '#core/base/bytes.ts'
import { invalidArgument, messageOf, SeedmeshError } from '#core/base/errors.ts'

// Far more than a token or a chain of certificates, and a stop to a wrong path such as /dev/zero.
const MAX_BYTES = 256 * KIB

/** Reads a short file that a person may have saved from any editor. `name` is the setting that named it. */
export async function readTextFile(path: string, name: string): Promise<string> {
  const bytes = await buffer(createReadStream(path, { end: MAX_BYTES })).catch((error: unknown) => {
    throw fileError(`Cannot read ${path} (${name})`, error)
  })
  if (bytes.length > MAX_BYTES) throw invalidArgument(`${path} is too large to be the file for ${name}.`)
  const text = decode(bytes)
  if (text === undefined || text.includes('\0')) {
    throw invalidArgument(`${path} (${name}) is not a text file. Save it as UTF-8.`)
  }
  return text.replace(/\r\n?/g, '\n')
}

/** `what`, then the system's reason in plain words. */
export function fileError(what: string, cause: unknown): SeedmeshError {
  const reason = getSystemErrorMap().get((cause as NodeJS.ErrnoException).errno ?? 0)?.[1]
  return new SeedmeshError('STORAGE_FAILED', `${what}: ${reason ?? messageOf(cause)}.`, { cause })
}

function decode(bytes: Buffer): string | undefined {
  // Without a byte-order mark, UTF-16 shows in the zero byte beside a first character in ASCII.
  const encoding =
    (bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0
      ? 'utf-16le'
      : (bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0
        ? 'utf-16be'
        : 'utf-8'
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes)
  } catch {
    return undefined
  }
}
