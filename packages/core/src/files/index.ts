// Files: what an app puts and reads. Each call takes the app's key apart, and hands the blobs layer
// storage keys and ciphertext only. put-calls.ts and read-calls.ts check what the app passed, write.ts and
// read.ts do the work, encryption/ seals and opens blobs, and folder/ gives them names.

import type { UserPins } from '../base/pinning.ts'
import type { Files } from './contract.ts'
import type { FilesDeps } from './deps.ts'
import type { ReadPath } from './folder/sources.ts'
import { putCalls } from './put-calls.ts'
import { FileReader } from './read.ts'
import { readCalls } from './read-calls.ts'
import { type MakeUrl, noUrls } from './url.ts'

export type { Files }

export function createFiles({
  userPins,
  readPath,
  makeUrl = noUrls,
  ...deps
}: FilesDeps & {
  userPins: UserPins
  readPath: ReadPath | undefined
  makeUrl: MakeUrl | undefined
}): Files {
  const reader = new FileReader(deps)

  return {
    ...putCalls(deps, userPins, readPath),
    ...readCalls(deps, reader, makeUrl),
  }
}
