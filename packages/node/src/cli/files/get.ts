import type { Peer } from '#core/api.ts'
import { invalidArgument } from '#core/base/errors.ts'
import type { Engine } from '#core/engine.ts'
import { verifyCopies } from '#core/files/verify-copies.ts'
import type { Waiting } from '../leaf.ts'
import type { Source } from './download.ts'
import { isStandardOutput, namesDirectory, saveFile } from './save-file.ts'
import { saveFolder } from './save-folder.ts'
import { select, type Target } from './target.ts'

export async function get(
  peer: Peer,
  engine: Engine,
  target: Target,
  output: string | undefined,
  waiting: Waiting,
): Promise<void> {
  if (output?.trim() === '') throw invalidArgument('--output was given an empty name.')
  const source: Source = {
    ...peer,
    verify: (copies) =>
      engine.context.calls.run('get', waiting, (call) => verifyCopies(engine, copies, call)),
  }
  if (target.kind === 'blob') return saveFile(source, target.key, output, waiting)
  const { files, isFile } = await select(peer, target, waiting)
  const directory =
    isStandardOutput(output) || (isFile && !(await namesDirectory(output))) ? undefined : output
  if (directory) return saveFolder(source, files, directory, waiting)
  if (isFile && files[0]) return saveFile(source, files[0].key, output, waiting)
  throw invalidArgument(
    'That is a folder. Say where it goes with "-o DIRECTORY", or name one file as KEY/PATH.',
  )
}
