import type { Call, WaitOptions } from '../base/async/calls.ts'
import { invalidArgument } from '../base/errors.ts'
import { type AppKey, encodeAppKey } from '../base/keys.ts'
import { checkOptions } from '../base/option-names.ts'
import { reporter, TRANSFER_OPTIONS } from '../blobs/progress.ts'
import { openInput } from '../blobs/write/input.ts'
import type { Files } from './contract.ts'
import type { FilesDeps } from './deps.ts'
import { FolderPut } from './folder/put-folder.ts'
import { snapshot } from './folder/snapshot.ts'
import { type ReadPath, type Source, sourcesOf } from './folder/sources.ts'
import { writeBlob, writeModeOf } from './write.ts'

const WRITE_OPTIONS = [...TRANSFER_OPTIONS, 'wait', 'encrypt']

/** The app's `put` and `putFiles`. */
export function putCalls(deps: FilesDeps, readPath: ReadPath | undefined): Pick<Files, 'put' | 'putFiles'> {
  async function write(
    name: string,
    options: WaitOptions,
    work: (call: Call) => Promise<AppKey>,
  ): Promise<string> {
    const put = deps.context.calls.run(name, options, work)
    deps.blobs.expect(put)
    return encodeAppKey(await put)
  }

  return {
    async put(data, given, guard) {
      const options = checkOptions(given, [...WRITE_OPTIONS, 'size'], 'put')
      const mode = writeModeOf(options, guard, 'put')
      const report = reporter(options)
      return write('put', options, async (call) =>
        writeBlob(deps, openInput(data, options.size), mode, call, report),
      )
    },
    async putFiles(files, given, guard) {
      const options = checkOptions(given, [...WRITE_OPTIONS, 'all'], 'putFiles')
      const mode = writeModeOf(options, guard, 'putFiles')
      const report = reporter(options)
      const { all = false } = options
      if (typeof all !== 'boolean') throw invalidArgument('all must be true or false.')
      const fixed = snapshot(files)
      let sources: Source[] = []
      try {
        return await write('putFiles', options, async (call) => {
          sources = await sourcesOf(fixed, { readPath, all, log: deps.context.log }, call)
          return new FolderPut(deps, mode, call, report).run(sources)
        })
      } catch (error) {
        for (const { input } of sources) Promise.resolve(input.cancel?.(error)).catch(() => {})
        throw error
      }
    },
  }
}
