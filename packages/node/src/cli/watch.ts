import { once } from 'node:events'
import type { Command } from 'commander'
import type { Peer } from '#core/api.ts'
import type { WaitOptions } from '#core/base/async/calls.ts'
import { invalidArgument } from '#core/base/errors.ts'
import type { Doc, Shared, SharedEvents } from '#core/live/api.ts'
import type { Log, LogEntry } from '#core/live/log-api.ts'
import { printable } from '../printable.ts'
import { parseTarget } from './files/target.ts'
import { nameOf } from './flags.ts'
import { withLeaf } from './leaf.ts'
import { readSecret } from './secrets.ts'

const NAME_FLAGS = ['writers', 'log', 'maxEntries', 'compactable']
const LOG_FLAGS = ['last', 'maxEntries', 'compactable']

type Waiting = WaitOptions & { signal: AbortSignal }

/** `seedmesh watch`: prints a doc or a log as lines of JSON, until `interrupted` aborts. */
export async function watch(
  text: string | undefined,
  command: Command,
  interrupted: AbortSignal,
): Promise<void> {
  const flags = command.opts()
  const refuse = (names: string[], why: string): void => {
    const given = names.find((name) => flags[name])
    if (given) throw invalidArgument(`${nameOf(command, given)} ${why}.`)
  }
  if ((text === undefined) === (flags.name === undefined)) {
    throw invalidArgument('Give either a key or --name, as in "seedmesh watch --name chat --log".')
  }
  const byKey = text === undefined ? undefined : parseTarget(text, 'doc', 'log')
  const isLog = byKey ? byKey.kind === 'log' : flags.log
  if (byKey) refuse(NAME_FLAGS, 'goes with --name. A key says all that')
  if (!isLog) refuse(LOG_FLAGS, byKey ? 'is for a log, and this key names a doc' : 'is for a log. Add --log')
  const [last, maxEntries] = ['last', 'maxEntries'].map((name) => readCount(command, name))
  const writers = !flags.writers || flags.writers.join() === 'anyone' ? 'anyone' : flags.writers
  const password = byKey ? undefined : await readSecret('SEEDMESH_PASSWORD')
  const name = { name: flags.name, writers, ...(password !== undefined && { password }) }

  const open = (peer: Peer, waiting: Waiting): Promise<Doc | Log> =>
    isLog
      ? peer.openLog(byKey?.key ?? { ...name, maxEntries, compactable: flags.compactable }, {
          ...waiting,
          last,
        })
      : peer.openDoc(byKey?.key ?? name, waiting)
  await withLeaf(command, interrupted, async (peer, waiting) => {
    const { signal } = waiting
    let opened: Doc | Log | undefined
    try {
      opened = await open(peer, waiting)
      reportState(opened, signal)
      await ('entries' in opened ? printLog(opened, signal) : printDoc(opened, signal))
    } catch (error) {
      if (!signal.aborted) throw error
    } finally {
      await opened?.close()
    }
  })
}

function readCount(command: Command, name: string): number | undefined {
  const text = command.getOptionValue(name)
  if (text === undefined) return undefined
  if (/^\d+$/.test(text)) return Number(text)
  throw invalidArgument(`${nameOf(command, name)} must be a whole number, not "${text}".`)
}

function reportState(opened: Shared<SharedEvents>, signal: AbortSignal): void {
  if (!opened.live) console.error('No gateway has answered yet. Trying on.')
  else if (!opened.found) {
    console.error("Nothing is there yet. The name, the writers and the other flags must match the app's.")
  }
  opened.on('live', (live) => {
    if (!signal.aborted) console.error(live ? 'Live again.' : 'The subscription is lost. Reconnecting.')
  })
  opened.on('error', ({ error }) => console.error(printable(`${error.code}: ${error.message}`)))
}

/** A slow reader gets the latest state when it is ready, and no backlog grows here. */
async function printDoc(doc: Doc, signal: AbortSignal): Promise<void> {
  const changes = new EventTarget()
  doc.on('change', () => changes.dispatchEvent(new Event('change')))
  for (;;) {
    const { state } = doc
    await print(state, signal)
    if (doc.state === state) await once(changes, 'change', { signal })
  }
}

/** Each entry is a line, and so is each id that goes. A slow reader is spared an entry that went meanwhile. */
async function printLog(log: Log, signal: AbortSignal): Promise<void> {
  const changes = new EventTarget()
  const lineOf = ({ id, author, time, value }: LogEntry): object => ({ id, author, time, value })
  const unprinted = new Map<string, object>(log.entries.map((entry) => [entry.id, lineOf(entry)]))
  log.on('change', ({ added, removed }) => {
    for (const id of removed) if (!unprinted.delete(id)) unprinted.set(id, { id, removed: true })
    for (const entry of added) unprinted.set(entry.id, lineOf(entry))
    changes.dispatchEvent(new Event('change'))
  })
  for (;;) {
    for (const [id, line] of unprinted) {
      unprinted.delete(id)
      await print(line, signal)
    }
    await once(changes, 'change', { signal })
  }
}

async function print(value: object, signal: AbortSignal): Promise<void> {
  if (process.stdout.write(`${printable(JSON.stringify(value, showBytes))}\n`)) return
  await once(process.stdout, 'drain', { signal })
}

function showBytes(_name: string, value: unknown): unknown {
  return value instanceof Uint8Array ? { $base64: Buffer.from(value).toString('base64') } : value
}
