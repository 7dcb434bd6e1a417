// The commands for remote pins and for a gateway's operator. author.ts is who a user's commands act as,
// operator.ts how the operator's prove themselves, export.ts what `export` writes, and reports.ts what they print.

import { type Command, Option } from 'commander'
import { invalidArgument, SeedmeshError } from '#core/base/errors.ts'
import { parseAppKey } from '#core/base/keys.ts'
import { formatSize } from '#core/base/sizes.ts'
import { BLOCK, END_PINS, LIST_ALL_PINS, LIST_USERS, STATUS } from '#core/pins/gateway/protocol.ts'
import { nameOfUser } from '#core/pins/gateway/users.ts'
import { UNPIN } from '#core/pins/protocol.ts'
import { printable } from '../../printable.ts'
import { nameOf, parseDuration } from '../flags.ts'
import { withLeaf } from '../leaf.ts'
import { eraseUser } from './erase.ts'
import { exportPins } from './export.ts'
import { type AskGateway, askerOf, asOperator } from './operator.ts'
import { count, erasedText, pinLines, sparedText, statusText, type UsersPin, userLines } from './reports.ts'

/** `leafCommand` adds a command that takes `--gateway` and `--timeout`. */
export function addPinCommands(
  leafCommand: (usage: string, description: string) => Command,
  interrupted: AbortSignal,
): void {
  const operatorCommand = (usage: string, description: string): Command =>
    leafCommand(usage, description).option(
      '--data-dir <directory>',
      "the running gateway's, in place of an admin token (default: the user's data directory)",
    )
  const asUser = (command: Command, work: Parameters<typeof withLeaf<void>>[2]): Promise<void> =>
    withLeaf(command, interrupted, work, { asUser: true })

  leafCommand('pin <key>', 'have the gateways keep a key for you')
    .option('--expires <time>', 'how long, such as 12h or 7d (default: until unpinned)')
    .action(async (text: string, { expires = 'never' }, self: Command) => {
      const { key } = parseAppKey(text)
      const expiresInMs = expires === 'never' ? undefined : parseDuration(expires, nameOf(self, 'expires'))
      await asUser(self, (peer, waiting) => peer.pin(key, { ...waiting, remote: true, expiresInMs }))
    })

  operatorCommand('unpin <key>', 'end your pin of a key')
    .option('--user <name>', "end that user's pin; for the operator")
    .addOption(new Option('--all', "end everyone's pins of it; for the operator").conflicts('user'))
    .action(async (text: string, { user, all }, self: Command) => {
      const { key: root } = parseAppKey(text)
      if (user === undefined && !all) {
        return asUser(self, async (_, waiting, engine) => {
          if ((await askerOf(self, engine, waiting)(UNPIN, { root })).wasPinned) return
          throw noSuchPin(
            "This user has no pin of that key. An operator ends another's with --user NAME or --all.",
          )
        })
      }
      const request = { root, user: all ? '' : checkUser(user) }
      const { pins } = await asOperator(self, interrupted, (ask) => ask(END_PINS, request))
      if (pins === 0) throw noSuchPin(`${all ? 'No user has a' : 'That user has no'} pin of that key.`)
      console.error(`Ended ${count(pins, 'pin')}.`)
    })

  operatorCommand('users', 'list the users, with their pins and what they are charged; for the operator')
    .option('--json', 'print the list as JSON')
    .action(async ({ json }, self: Command) => {
      const { users } = await asOperator(self, interrupted, (ask) => ask(LIST_USERS, {}))
      users.sort((a, b) => b.used - a.used)
      if (json) printJson({ users })
      else process.stdout.write(userLines(users))
    })

  operatorCommand('export', 'write all that a user pins to a directory; for the operator')
    .requiredOption('--user <name>', 'the name in its token, or its author')
    .requiredOption('-o, --output <directory>', 'a directory that is new or empty')
    .action(async ({ user, output }, self: Command) => {
      const { pins } = await asOperator(self, interrupted, (ask) => allPins(ask, checkUser(user)))
      if (pins.length === 0) throw noSuchUser()
      await exportPins(pins, output, (work, budgetBytes) =>
        asOperator(self, interrupted, (_, leaf) => work(leaf), budgetBytes),
      )
      console.error(`Exported ${count(pins.length, 'pin')}.`)
    })

  operatorCommand('erase', "end a user's pins, and delete for good what nobody else keeps; for the operator")
    .requiredOption('--user <name>', 'the name in its token, or its author')
    .action(async ({ user }, self: Command) => {
      const name = checkUser(user)
      const erased = await asOperator(self, interrupted, (ask) => eraseUser(ask, name))
      if (!erased.hadAccount && erased.pins + erased.erasedKeys + erased.left.length === 0) throw noSuchUser()
      process.stdout.write(erasedText(erased))
    })

  operatorCommand('pins', 'list your pins, with their sizes and when they expire')
    .option('--all', "list every user's; for the operator")
    .option('--json', 'print the list as JSON')
    .action(async ({ all, json }, self: Command) => {
      const print = (list: { used: number; quota?: number; pins: UsersPin[] }): void => {
        if (json) {
          printJson({ ...list, pins: list.pins.map((it) => ({ ...it, expires: it.expires ?? null })) })
          return
        }
        process.stdout.write(pinLines(list.pins))
        const limit = list.quota === undefined ? '' : ` of ${formatSize(list.quota)}`
        console.error(`${count(list.pins.length, 'pin')}, ${formatSize(list.used)}${limit}`)
      }
      if (all) await asOperator(self, interrupted, async (ask) => print(await allPins(ask)))
      else await asUser(self, async (peer, waiting) => print(await peer.remotePins(waiting)))
    })

  operatorCommand(
    'block <key>',
    'have every gateway delete a key and its pins, and refuse it from then on; for the operator',
  )
    .option('--with-files', 'for a folder: block its files too, and print every key that is blocked')
    .addOption(new Option('--without-files', 'for a folder: block only its listing').conflicts('withFiles'))
    .option('--force', 'with --with-files: block also the files that other pins keep')
    .action(async (text: string, { withFiles, withoutFiles, force }, self: Command) => {
      const request = { root: parseAppKey(text).key, withFiles: withoutFiles ? false : withFiles, force }
      const { blocked, spared } = await asOperator(self, interrupted, (ask) => ask(BLOCK, request))
      if (withFiles) process.stdout.write(blocked.map((key) => `${key}\n`).join(''))
      if (spared.length > 0) process.stderr.write(sparedText(spared))
    })

  operatorCommand('unblock <key>', 'let the gateways store and serve a key again; for the operator').action(
    async (text: string, _, self: Command) => {
      const { key } = parseAppKey(text)
      await asOperator(self, interrupted, (ask) => ask(BLOCK, { root: key, ended: true }))
    },
  )

  operatorCommand(
    'status',
    'show what a gateway stores, who is connected, and the other gateways; for the operator',
  )
    .option('--json', 'print the report as JSON')
    .action(({ json }, self: Command) =>
      asOperator(self, interrupted, async (ask) => {
        const report = JSON.parse((await ask(STATUS, {})).text)
        if (json) printJson(report)
        else process.stdout.write(statusText(report))
      }),
    )
}

async function allPins(ask: AskGateway, name = ''): Promise<{ used: number; pins: UsersPin[] }> {
  const pins: UsersPin[] = []
  let after = ''
  do {
    const page = await ask(LIST_ALL_PINS, { user: name, after })
    for (const { root, bytes, expires, user } of page.records) {
      pins.push({ key: root, bytes, expires: expires || undefined, user: nameOfUser(user) })
    }
    after = page.after
  } while (after)
  return { used: pins.reduce((sum, it) => sum + it.bytes, 0), pins }
}

/** An empty name, as from a variable that is not set, would stand for everyone. */
function checkUser(name: string): string {
  if (name.trim() === '') throw invalidArgument('--user was given an empty name.')
  return name
}

function noSuchPin(message: string): SeedmeshError {
  return new SeedmeshError('NOT_FOUND', message)
}

function noSuchUser(): SeedmeshError {
  return noSuchPin('That user pins nothing. "seedmesh users" lists the names.')
}

function printJson(value: unknown): void {
  process.stdout.write(`${printable(JSON.stringify(value))}\n`)
}
