import { randomBytes } from 'node:crypto'
import { link, mkdir, rm, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { SeedmeshError } from '#core/base/errors.ts'
import { encodeKey, parseAuthorText } from '#core/base/keys.ts'
import { syncDirectory, unlessMissing, writeDurably } from '../../disk-store/directory.ts'
import { fileError, readTextFile } from '../../text-file.ts'
import { defaultDataDirectory } from '../data-directory.ts'

/**
 * The secret of the author that this user's commands pin as, so that tomorrow's `unpin` is the same user's. It
 * is made at the first call. The file holds what `exportAuthor()` gives, whose prefix is its format's version.
 */
export async function commandAuthor(): Promise<string> {
  const directory = defaultDataDirectory()
  const path = join(directory, 'author')
  await createIfMissing(directory, path).catch((error) => {
    throw fileError(`Cannot keep this user's author in ${path}`, error)
  })
  const text = await readTextFile(path, "this user's author")
  try {
    return parseAuthorText(text, 'secret', 'author')
  } catch (cause) {
    throw new SeedmeshError(
      'STORAGE_FAILED',
      `${path} is damaged. Restore it from a backup: without it, the pins made from here cannot be ended.`,
      { cause },
    )
  }
}

async function createIfMissing(directory: string, path: string): Promise<void> {
  if (await unlessMissing(stat(path))) return
  await mkdir(directory, { recursive: true, mode: 0o700 })
  const draft = `${path}.${randomBytes(6).toString('hex')}`
  try {
    await writeDurably(draft, `${encodeKey('secret', randomBytes(32))}\n`)
    // A link, unlike a rename, fails if the name is taken, so commands that race end up with one author.
    await link(draft, path).catch((error) => error.code === 'EEXIST' || Promise.reject(error))
    await syncDirectory(directory)
  } finally {
    await rm(draft, { force: true })
  }
}
