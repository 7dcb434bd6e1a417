import { Command, Option } from 'commander'
import { abortable } from '#core/base/async/abort.ts'
import { invalidArgument } from '#core/base/errors.ts'
import { findInstallation } from '../installation.ts'
import { withoutSecrets } from '../printable.ts'
import { addFileCommands } from './files/commands.ts'
import { checkVariableNames, listFlag, readVariables, requireSizeUnits } from './flags.ts'
import { DEFAULT_GATEWAY, withLeaf } from './leaf.ts'
import { addPinCommands } from './pins/index.ts'

const VARIABLES_HELP = `
Each flag is also a variable: --data-dir is SEEDMESH_DATA_DIR. Secrets are never flags:
  SEEDMESH_TOKEN         or SEEDMESH_TOKEN_FILE         what a closed gateway asks of peers
  SEEDMESH_TOKEN_SECRET  or SEEDMESH_TOKEN_SECRET_FILE  what a gateway's tokens are signed with
  SEEDMESH_NETWORK_KEY   or SEEDMESH_NETWORK_KEY_FILE   shared by the gateways of one network
  SEEDMESH_PASSWORD      or SEEDMESH_PASSWORD_FILE      of what "watch --name" opens`

/** The commands and their flags. `interrupted` aborts on a signal. */
export function createProgram(interrupted: AbortSignal): Command {
  const program = new Command('seedmesh')
    .description('Share files and live data peer to peer.')
    .version(findInstallation()?.version ?? 'unknown')
    .addHelpText('afterAll', VARIABLES_HELP)
    .configureOutput({
      outputError: (text, write) => write(withoutSecrets(text).replace(/^error:/, 'seedmesh:')),
    })
    .exitOverride()
    .hook('preAction', (_, command) => {
      checkVariableNames(program)
      readVariables(command)
      requireSizeUnits(command)
    })
  const command = (usage: string, description: string): Command =>
    program
      .command(usage)
      .description(description)
      .addOption(notAFlag('--token', 'SEEDMESH_TOKEN'))
      .addOption(notAFlag('--token-secret', 'SEEDMESH_TOKEN_SECRET'))
      .addOption(notAFlag('--network-key', 'SEEDMESH_NETWORK_KEY'))
  const leafCommand = (usage: string, description: string): Command =>
    command(usage, description)
      .addOption(
        listFlag('-g, --gateway <address>', `the gateway; may be repeated (default: ${DEFAULT_GATEWAY})`),
      )
      .option('--timeout <seconds>', 'give up after this long without progress (default: 30)')

  addGatewayFlags(command('gateway', 'run a gateway')).action(async (_, self: Command) => {
    const { runGateway } = await import('./gateway.ts')
    await runGateway(self, interrupted)
  })

  addFileCommands(leafCommand, interrupted)

  leafCommand('watch [key]', "print a doc and its changes, or a log's entries as they come")
    .option('--last <count>', 'of a log, begin with only the newest so many entries')
    .option('--name <name>', 'open a doc by its name, in place of a key')
    .option('--log', 'the name is that of a log')
    .addOption(listFlag('--writers <author>', 'with --name: its writers; may be repeated (default: anyone)'))
    .option('--max-entries <count>', "with --name: the log's maxEntries")
    .option('--compactable', 'with --name: the log is compactable')
    .action(async (text: string | undefined, _, self: Command) => {
      const { watch } = await import('./watch.ts')
      await watch(text, self, interrupted)
    })

  addPinCommands(leafCommand, interrupted)

  command('token', 'print a token for a user, signed with SEEDMESH_TOKEN_SECRET')
    .option('--user <name>', 'whose token it is')
    .option('--access <level>', 'read, write or admin (default: write)')
    .option('--quota <size>', "the most that the user may pin, such as 1GB (default: the gateway's)")
    .option('--expires <time>', 'how long it lasts, such as 12h or 30d (default: never)')
    .action(async (_, self: Command) => {
      const { token } = await import('./token.ts')
      await token(self)
    })

  const archiveCommand = (usage: string, description: string): Command =>
    command(usage, description)
      .option('--data-dir <directory>', "the gateway's (default: the user's data directory)")
      .option('--archive <url>', "the gateway's bucket, in place of its data directory")
      .option('--json', 'print what was copied as JSON')
  archiveCommand(
    'backup <target>',
    'copy what a gateway keeps to a directory or s3://BUCKET/PREFIX, while it runs',
  ).action(async (target: string, _, self: Command) => {
    const { backup } = await import('./backup.ts')
    await abortable(backup(target, self, interrupted), interrupted)
  })
  archiveCommand('restore <source>', "copy a backup into a stopped gateway's archive").action(
    async (source: string, _, self: Command) => {
      const { restore } = await import('./backup.ts')
      await abortable(restore(source, self, interrupted), interrupted)
    },
  )

  command('repair', "check a stopped peer's data directory, rebuild what is damaged, and say what was lost")
    .option('--data-dir <directory>', "the directory (default: the user's data directory)")
    .option('--json', 'print the report as JSON')
    .action(async (_, self: Command) => {
      const { repair } = await import('./repair.ts')
      await abortable(repair(self.opts()), interrupted)
    })

  leafCommand('doctor', 'test the connection, and say what to do about each fault')
    .option('--json', 'print the report as JSON')
    .action(async (_, self: Command) => {
      const { doctor } = await import('./doctor.ts')
      const { json } = self.opts()
      process.exitCode = await withLeaf(self, interrupted, (peer, { signal }) =>
        doctor(peer, { json, signal }),
      )
    })

  return program
}

function addGatewayFlags(command: Command): Command {
  return command
    .option('-p, --port <port>', 'the TCP port for peers and pages; 0 picks a free one (default: 4001)')
    .option(
      '--data-dir <directory>',
      "where the identity and the cache are kept (default: the user's data directory)",
    )
    .option(
      '--archive <url>',
      'keep data in s3://BUCKET/PREFIX, by the AWS_* variables (default: in the data directory)',
    )
    .option('--cache <size>', 'the most that is cached, such as 500MB (default: 2GiB)')
    .option('--upload-space <size>', 'space for uploads in progress, beside the cache (default: as --cache)')
    .option(
      '--pin-space <size>',
      'the most that is kept for all users (default: nine tenths of the disk; with a bucket, 1TB)',
    )
    .option(
      '--quota <size>',
      'the most that is kept for one user; 0 makes it a cache alone (default: a tenth of the pin space)',
    )
    .option(
      '--public-address <host-or-url>',
      'how others reach this gateway; with it, it listens on every interface',
    )
    .option('--host <ip>', 'listen on this address instead')
    .addOption(listFlag('--join <url>', 'another gateway with the same network key; may be repeated'))
    .addOption(listFlag('--pin <key>', 'fetch this blob or doc and keep it; may be repeated'))
    .option('--json', 'when ready, print one line of JSON in place of the banner')
    .option('--log-level <level>', 'debug, info, warn or silent (default: info)')
    .optionsGroup('On the internet:')
    .option(
      '--tls <auto>',
      "get a certificate for --public-address and renew it; accepts the authority's terms",
    )
    .option('--acme-directory <url>', "the certificate authority for --tls auto (default: Let's Encrypt)")
    .option('--acme-email <address>', 'a contact address for that authority')
    .option('--tls-cert <file>', 'a PEM certificate with its chain, read again when it changes')
    .option('--tls-key <file>', 'its private key')
    .addOption(
      listFlag('--trust-proxy <ip-or-cidr>', 'believe X-Forwarded-For from this proxy; may be repeated'),
    )
    .addOption(
      listFlag(
        '--allow-origin <origin>',
        'serve pages of this origin; may be repeated (default: localhost; with a public address, any)',
      ),
    )
    .option('--serve-files', 'serve /files/KEY over plain HTTP to everyone, not only to this machine')
    .addOption(
      listFlag('--mirror <url-prefix>', 'let readers share the files under this URL; may be repeated'),
    )
    .addOption(listFlag('--metrics-allow <ip-or-cidr>', 'who may read /metrics; may be repeated'))
    .option('--udp-host <ip>', 'the address for STUN and webrtc-direct (default: as --host)')
    .option('--stun-port <port>', 'the UDP port for STUN (default: as --port)')
    .option('--webrtc-direct-port <port>', 'the UDP port for webrtc-direct (default: --port plus 20000)')
    .optionsGroup('Limits:')
    .option('--max-connections <count>', 'the most inbound connections (default: 10000)')
    .addOption(listFlag('--limit <name=value>', 'a limit per peer or address, such as requests-per-peer=256'))
    .addOption(
      listFlag('--relay-limit <name=value>', 'a limit of the relay, such as bytes-per-second-per-peer=5MB'),
    )
    .option('--stop-timeout <seconds>', 'how long a stop waits for work in flight (default: 10)')
}

/** Refuses a secret given as a flag. Commander's own error for an unknown flag would print the secret. */
function notAFlag(flag: string, variable: string): Option {
  return new Option(`${flag} <secret>`).hideHelp().argParser(() => {
    throw invalidArgument(
      `Every user of a machine can read a flag, so there is no ${flag}. Set ${variable} or ${variable}_FILE.`,
    )
  })
}
