import type { Call } from '../base/async/calls.ts'
import { invalidArgument } from '../base/errors.ts'
import { type AppKey, encodeAppKey } from '../base/keys.ts'
import { onDemand } from '../base/on-demand.ts'
import { checkOptions } from '../base/option-names.ts'
import type { PinOption, UserPins } from '../base/pinning.ts'
import type { PutOptions } from '../blobs/api.ts'
import { reporter, TRANSFER_OPTIONS } from '../blobs/progress.ts'
import { openInput } from '../blobs/write/input.ts'
import type { Files } from './contract.ts'
import type { FilesDeps } from './deps.ts'
import { snapshot } from './folder/snapshot.ts'
import type { ReadPath, Source } from './folder/sources.ts'
import { type WriteMode, writeBlob, writeModeOf } from './write.ts'

const folderCode = onDemand('putting folders', () => import('./folder/put-folder.ts'))

const WRITE_OPTIONS = [...TRANSFER_OPTIONS, 'wait', 'encrypt', 'pin', 'expiresInMs']

/** The app's `put` and `putFiles`. */
export function putCalls(
  deps: FilesDeps,
  userPins: UserPins,
  readPath: ReadPath | undefined,
  space = '',
): Pick<Files, 'put' | 'putFiles' | 'inSpace'> {
  async function write(
    name: string,
    options: PutOptions & PinOption,
    work: (call: Call, mode: WriteMode) => Promise<AppKey>,
  ): Promise<string> {
    const asked = writeModeOf(options, name)
    const mode = space ? { ...asked, encrypt: true, pin: asked.pin && { ...asked.pin, space } } : asked
    const put = deps.context.calls.run(name, options, (call) => work(call, mode))
    deps.blobs.expect(put)
    return encodeAppKey(await put)
  }

  return {
    inSpace: (key) => putCalls(deps, userPins, readPath, key),
    async put(data, given) {
      const options = checkOptions(given, [...WRITE_OPTIONS, 'size'], 'put')
      const report = reporter(options)
      return write('put', options, async (call, mode) =>
        writeBlob(deps, openInput(data, options.size), mode, call, report),
      )
    },
    async putFiles(files, given) {
      const options = checkOptions(given, [...WRITE_OPTIONS, 'all'], 'putFiles')
      const report = reporter(options)
      const { all = false } = options
      if (typeof all !== 'boolean') throw invalidArgument('all must be true or false.')
      const fixed = snapshot(files)
      let sources: Source[] = []
      try {
        return await write('putFiles', options, async (call, mode) => {
          const { FolderPut, sourcesOf } = await folderCode(deps.context)
          sources = await sourcesOf(fixed, { readPath, all, log: deps.context.log }, call)
          const put = (pin: WriteMode['pin']): Promise<AppKey> =>
            new FolderPut(deps, { ...mode, pin }, call, report).run(sources)
          return mode.pin ? userPins.drafting(mode.pin, put) : put(undefined)
        })
      } catch (error) {
        for (const { input } of sources) Promise.resolve(input.cancel?.(error)).catch(() => {})
        throw error
      }
    },
  }
}
