import { resolve } from 'node:path'
import { type RepairReport, repairStore } from '../disk-store/repair/index.ts'
import { defaultDataDirectory, expandHome } from './data-directory.ts'

const LOST_RECORDS: Record<string, string> = {
  identity:
    'the peer id. The next start makes a new one, so addresses that end in the old one must be replaced',
  author: 'the author. The next start makes a new one, which cannot write to docs that list only the old one',
}

/** Rebuilds a data directory, and prints what was wrong and what was lost. */
export async function repair({ dataDir, json }: { dataDir?: string; json?: boolean }): Promise<void> {
  const report = await repairStore(resolve(expandHome(dataDir ?? defaultDataDirectory())))
  process.stdout.write(`${json ? JSON.stringify(report) : describe(report).join('\n')}\n`)
}

function describe(report: RepairReport): string[] {
  const { damage, losses, unflagged, lostRecords, setAside } = report
  const entries = report.entries + report.archivedEntries
  const keptFirst = [...losses].sort((a, b) => Number(b.kept) - Number(a.kept))
  const lines = [
    ...section(
      'Damaged:',
      damage.map(({ file, fault }) => `${file} ${fault}`),
    ),
    ...section('Lost:', [
      ...lostRecords.map(
        (name) => `records/${name}: ${LOST_RECORDS[name] ?? 'the next start makes it anew'}`,
      ),
      ...keptFirst.map(({ key, kept, what }) =>
        key ? `${key}${kept ? ' (pinned or unsent)' : ''}: ${what}` : `${what}, whose key is unknown`,
      ),
    ]),
    ...section('Recovered, but without any pin that it had:', unflagged),
    `${entries} ${entries === 1 ? 'entry is' : 'entries are'} kept, each checked against its key.`,
  ]
  if (!setAside) return damage.length > 0 ? lines : [...lines, 'Nothing was wrong, and nothing was changed.']
  if (damage.some(({ file }) => /\.(log|ldb)$/.test(file)) || unflagged.length > 0) {
    lines.push(
      'Docs, small blobs, pins and blocks that were recorded only in a lost part of the index cannot be listed.',
    )
  }
  if (damage.some(({ file }) => file.startsWith('archive/')))
    lines.push('If there is a backup, "seedmesh restore" now mends the archive. Take no new one before that.')
  return [
    ...lines,
    ...(losses.length > 0 ? ['What is lost is fetched again when it is read, if another peer has it.'] : []),
    `The old index, and all that could not be used, is in ${setAside}. Delete that once you are content.`,
  ]
}

function section(title: string, items: readonly string[]): string[] {
  if (items.length === 0) return []
  return [title, ...items.map((it) => `  ${it}`)]
}
