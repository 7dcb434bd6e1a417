import { formatSize } from '#core/base/sizes.ts'
import type { Blocked, RemotePins } from '#core/pins/api.ts'
import type { Ended, UserSummary } from '#core/pins/gateway/gateway-pins.pb.ts'
import type { GatewayReport } from '../../gateway/ops/status.ts'
import { printable } from '../../printable.ts'

/** `--json` lists more. */
const MAX_SHOWN = 20

export type UsersPin = RemotePins['pins'][number] & { user?: string }

/** One line a pin, with the key first, for `cut` and `awk`. */
export function pinLines(pins: readonly UsersPin[]): string {
  const line = ({ key, bytes, expires, user }: UsersPin): string => {
    const until = expires ? new Date(expires).toISOString().replace(/\.\d+/, '') : 'never'
    return `${key}  ${formatSize(bytes).padStart(10)}  ${until.padEnd(20)}  ${printable(user ?? '')}`.trimEnd()
  }
  return pins.map((pin) => `${line(pin)}\n`).join('')
}

/** One line a user, with the name last, since it may hold spaces. */
export function userLines(users: readonly UserSummary[]): string {
  const line = ({ user, pins, used }: UserSummary): string =>
    `${formatSize(used).padStart(10)}  ${count(pins, 'pin').padStart(12)}  ${printable(user)}\n`
  return users.map(line).join('')
}

export function erasedText({ pins, erasedKeys, left, hadAccount }: Ended): string {
  const done = `Ended ${count(pins, 'pin')}, and erased ${count(erasedKeys, 'key')}${hadAccount ? ' and the account' : ''}.\n`
  if (left.length === 0) return done
  const keys = left.map((key) => `  ${key}\n`).join('')
  return `${done}Others pin these or have written in them, so they stay, with what this user wrote there:\n${keys}`
}

export function sparedText(spared: Blocked['spared']): string {
  const lines = spared.map(({ key, user }) => `  ${key}  pinned by ${printable(user) || 'a gateway'}\n`)
  return `Spared ${count(spared.length, 'key')} that other pins keep. To block these too, add --force.\n${lines.join('')}`
}

export function statusText(report: GatewayReport): string {
  const { stored, archive, pinned, connected, gateways } = report
  const rows: [label: string, summary: string, details?: string[], total?: number][] = [
    ['Gateway', `${report.url}, version ${report.version}, up for ${duration(report.uptimeMs)}`, [report.id]],
    [
      'Stored',
      `${count(stored.keys, 'key')}, ${formatSize(stored.used)} of ${formatSize(stored.budget)}`,
      stored.uploading > 0 ? [`${formatSize(stored.uploading)} of uploads in progress`] : [],
    ],
    [
      'Archive',
      `${count(archive.entries, 'key')}, ${formatSize(archive.bytes)}, in ${count(archive.objects, 'object')} (${archive.location})`,
      [
        ...(archive.backlogBytes > 0 ? [`${formatSize(archive.backlogBytes)} still to be written`] : []),
        ...(archive.failedRequests > 0
          ? [`${count(archive.failedRequests, 'failed request')} since the start`]
          : []),
      ],
    ],
    [
      'Pinned',
      `${count(pinned.pins, 'pin')} of ${count(pinned.users, 'user')}, ` +
        `${formatSize(pinned.pinnedBytes)} of ${formatSize(pinned.pinSpace)}`,
      pinned.missingKeys > 0 ? [`${count(pinned.missingKeys, 'key')} still to be fetched`] : [],
    ],
    ['Evicted', `${count(report.evicted.keys, 'key')} since the start`],
    ['Blocked', count(pinned.blockedKeys, 'key'), report.blocked, pinned.blockedKeys],
    [
      'Connected',
      `${count(connected.leaves, 'peer')}, this command included`,
      connected.peers.map((it) => [it.peerId, it.address, it.access, it.user].filter(Boolean).join('  ')),
      connected.leaves,
    ],
    [
      'Network',
      `${count(gateways.length, 'other gateway')}, ${count(report.repairBacklog, 'key')} waiting for repair`,
      gateways.map((it) => `${it.peerId}  ${it.addresses[0] ?? ''}  ${it.health}`),
    ],
  ]
  const lines = rows.flatMap(([label, summary, details = [], total = details.length]) => [
    label.padEnd(11) + summary,
    ...[...details.slice(0, MAX_SHOWN), ...(total > MAX_SHOWN ? [`and ${total - MAX_SHOWN} more`] : [])].map(
      (it) => ' '.repeat(11) + it,
    ),
  ])
  return lines.map((line) => `${printable(line)}\n`).join('')
}

export function count(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? '' : 's'}`
}

function duration(ms: number): string {
  const units = [
    [86_400_000, 'day'],
    [3_600_000, 'hour'],
    [60_000, 'minute'],
  ] as const
  const [unitMs, unit] = units.find(([it]) => ms >= 2 * it) ?? [1000, 'second']
  return count(Math.floor(ms / unitMs), unit)
}
