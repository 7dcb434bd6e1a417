import { sleep } from '../../base/async/abort.ts'
import { type Call, WAIT_OPTIONS } from '../../base/async/calls.ts'
import { checkName, checkOptions } from '../../base/option-names.ts'
import { type PinOption, wantsPin } from '../../base/pinning.ts'
import type { CreateLogOptions, Log, LogName, OpenLogOptions } from '../log-api.ts'
import { LOG } from '../model/kinds.ts'
import type { LogList } from '../model/log-list.ts'
import type { Opened } from './handle.ts'
import { checkCount, initialWindow, LogHandle } from './log-handle.ts'
import { type Client, open } from './open.ts'
import { newTarget, readTarget, type Target } from './target.ts'

const PARAMETERS = ['maxEntries', 'compactable'] as const
const MEMBERS = ['entries', 'subscribe', 'append', 'loadOlder', 'remove', 'compact'] as const

/** Each peer's openings with `wait: 'none'` that are under way. Their callers may hold writes for them. */
const openings = new WeakMap<Client, Set<Promise<unknown>>>()

/** Resolves when those openings are over, and their callers have had a turn in which to write. */
export async function awaitOpenings(client: Client): Promise<void> {
  const pending = openings.get(client)
  if (!pending?.size) return
  await Promise.allSettled(pending)
  await sleep(client.deps.context.clock, 0)
}

export async function createLog(client: Client, given?: CreateLogOptions & PinOption): Promise<Log> {
  const options = checkOptions(
    given,
    ['writers', 'encrypt', 'pin', ...PARAMETERS, ...WAIT_OPTIONS],
    'createLog',
  )
  const { maxEntries, compactable, pin, timeoutMs } = options
  return client.deps.context.calls.run('createLog', options, (call) =>
    openWindow(
      client,
      newTarget(client.deps, 'log', options, { maxEntries, compactable }),
      { pin, timeoutMs },
      call,
    ),
  )
}

export async function openLog(
  client: Client,
  target: string | LogName,
  given?: OpenLogOptions & PinOption,
): Promise<Log> {
  const { calls, crypto } = client.deps.context
  const options = checkOptions(given, ['last', 'subscribe', 'pin', 'wait', ...WAIT_OPTIONS], 'openLog')
  if (options.last !== undefined) checkCount(options.last, 'last')
  if (options.wait !== undefined) checkName(options.wait, ['none'], 'value of wait')
  const opening = calls.run('openLog', options, (call) =>
    openWindow(client, readTarget(crypto, 'log', target, PARAMETERS), options, call),
  )
  if (!options.wait) return opening
  const pending = openings.get(client) ?? new Set()
  openings.set(client, pending.add(opening))
  return opening.finally(() => pending.delete(opening))
}

async function openWindow(
  client: Client,
  target: Promise<Target>,
  { last, subscribe = true, pin, wait, timeoutMs }: OpenLogOptions & PinOption,
  call: Call,
): Promise<Log> {
  const makeHandle = (opened: Opened<LogList>): LogHandle => new LogHandle(opened, last)
  const handle = await open(
    client,
    target,
    {
      kind: LOG,
      subscribe,
      pin: wantsPin({ pin }),
      wait,
      timeoutMs,
      window: initialWindow(last),
      makeHandle,
    },
    call,
  )
  // Reading the store is this peer's own work, and no stall.
  call.pause()
  try {
    await handle.start()
    call.signal.throwIfAborted()
    return handle.face<Log>(MEMBERS)
  } catch (error) {
    await handle.close()
    throw error
  }
}
