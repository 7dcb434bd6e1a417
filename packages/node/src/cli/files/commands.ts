// The commands for files and folders. put.ts reads what is put, and get.ts writes a file through save-file.ts,
// or a folder through save-folder.ts. Both fetch by download.ts, which resumes.
import type { Command } from 'commander'
import { abortable } from '#core/base/async/abort.ts'
import { withLeaf } from '../leaf.ts'
import { get } from './get.ts'
import { ls } from './ls.ts'
import { openInput, put } from './put.ts'
import { parseTarget } from './target.ts'

/** `leafCommand` adds a command that takes `--gateway` and `--timeout`. */
export function addFileCommands(
  leafCommand: (usage: string, description: string) => Command,
  interrupted: AbortSignal,
): void {
  leafCommand(
    'put <paths...>',
    'share a file, standard input with "-", or a folder of several, and print its key',
  )
    .option('--encrypt', 'encrypt it here, under a secret that only the printed key carries')
    .option('--all', 'also take the names in a directory that start with a dot, such as .env')
    .option('--pin', 'fail if the gateways cannot keep it, and make a pin that exists last')
    .option('--no-pin', 'leave only a cached copy, which lasts while it is in demand')
    .action(async (paths: string[], { encrypt = false, all, pin }, self: Command) => {
      const input = await abortable(openInput(...paths), interrupted)
      await withLeaf(
        self,
        interrupted,
        (peer, waiting) => put(peer, input, { ...waiting, encrypt, all, pin: pin && 'remote' }),
        { asUser: pin !== false },
      )
    })

  leafCommand('ls <key>', "list a folder's files, or with KEY/PATH those of one directory")
    .option('--json', "print the list as JSON, with each file's key")
    .action(async (text: string, { json }, self: Command) => {
      const target = parseTarget(text, 'folder')
      await withLeaf(self, interrupted, (peer, waiting) => ls(peer, target, json, waiting))
    })

  leafCommand('get <key>', 'fetch a blob, a folder, or with KEY/PATH a part of a folder')
    .option('-o, --output <path>', 'the file or the directory to write, in place of standard output')
    .action(async (text: string, { output }, self: Command) => {
      const target = parseTarget(text, 'blob', 'folder')
      await withLeaf(self, interrupted, (peer, waiting, engine) => get(peer, engine, target, output, waiting))
    })
}
