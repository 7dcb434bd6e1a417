import { type Call, WAIT_OPTIONS } from '../../base/async/calls.ts'
import { invalidArgument } from '../../base/errors.ts'
import { encodeAppKey } from '../../base/keys.ts'
import { checkOptions } from '../../base/option-names.ts'
import { type PinOption, wantsPin } from '../../base/pinning.ts'
import type { CreateDocOptions, Doc, DocName, OpenDocOptions } from '../api.ts'
import type { DocsContext } from '../context.ts'
import { type Kind, MAP } from '../model/kinds.ts'
import type { MergeRule } from '../model/merge-rule.ts'
import type { SyncWindow } from '../model/window.ts'
import type { Rooms } from '../presence/index.ts'
import type { DocRegistry } from '../runtime/registry.ts'
import { CachePriority } from '../sync/protocol.ts'
import { docHandle } from './doc-handle.ts'
import type { Opened } from './handle.ts'
import { awaitInitialSync, type Fallback, reportRefusal } from './initial-sync.ts'
import { sendDoc } from './send.ts'
import { newTarget, readTarget, type Target } from './target.ts'

/** What opening a doc or a log needs of the peer. */
export interface Client {
  deps: DocsContext
  registry: DocRegistry
  rooms: Rooms
}

/** How to open it, and what to hand to the app. */
export interface Opening<State extends MergeRule, Face> {
  kind: Kind<State>
  subscribe: boolean
  /** Whether to pin it at the gateways too. */
  pin: boolean
  wait?: 'none' | undefined
  timeoutMs: number | undefined
  /** Of a log. Its handle then follows by itself, since the window moves. */
  window?: SyncWindow
  makeHandle(opened: Opened<State>): Face
}

export async function createDoc(client: Client, given?: CreateDocOptions & PinOption): Promise<Doc> {
  const options = checkOptions(given, ['writers', 'encrypt', 'pin', ...WAIT_OPTIONS], 'createDoc')
  const opening = {
    kind: MAP,
    subscribe: true,
    pin: wantsPin(options),
    timeoutMs: options.timeoutMs,
    makeHandle: docHandle,
  }
  return client.deps.context.calls.run('createDoc', options, (call) =>
    open(client, newTarget(client.deps, 'doc', options), opening, call),
  )
}

export async function openDoc(
  client: Client,
  target: string | DocName,
  given?: OpenDocOptions & PinOption,
): Promise<Doc> {
  const { calls, crypto } = client.deps.context
  const options = checkOptions(given, ['subscribe', 'pin', ...WAIT_OPTIONS], 'openDoc')
  const { subscribe = true, timeoutMs } = options
  const opening = { kind: MAP, subscribe, pin: wantsPin(options), timeoutMs, makeHandle: docHandle }
  return calls.run('openDoc', options, (call) =>
    open(client, readTarget(crypto, 'doc', target), opening, call),
  )
}

export async function open<State extends MergeRule, Face>(
  { deps, registry, rooms }: Client,
  target: Promise<Target>,
  { subscribe, pin, wait, timeoutMs, window, makeHandle }: Opening<State, Face>,
  call: Call,
): Promise<Face> {
  const { cache } = deps
  // Stretching a password and reading the store are this peer's own work, and no stall.
  const resume = call.pause()
  const { key, descriptor, secret } = await target
  if (typeof subscribe !== 'boolean') throw invalidArgument('subscribe must be true or false.')
  call.signal.throwIfAborted()
  const doc = registry.open(key)
  const { replica } = doc
  const unprotect = doc.retain({ open: true })
  let unfollow = (): void => {}
  let unwatch = (): void => {}
  const release = (): void => {
    unwatch()
    unfollow()
    unprotect()
  }
  try {
    const state = (await replica.load()) as State
    resume()
    const stored =
      replica.descriptor !== undefined && (cache.peek(key) !== undefined || state.updates.size > 0)
    if (descriptor) replica.setDescriptor(descriptor.bytes)
    unfollow = doc.retain({ priority: CachePriority.use, follow: true, subscribed: subscribe, window })
    // A new doc exists nowhere else until a gateway has it.
    const isNew = descriptor?.named === false
    let fallback: Fallback = replica.descriptor ? 'empty' : 'none'
    if (isNew) fallback = 'new'
    else if (state.updates.size > 0 || (stored && !replica.descriptor?.named)) fallback = 'stored'
    const waits = wait !== 'none' || fallback === 'none'
    if (waits) await awaitInitialSync(doc, call, fallback, timeoutMs)
    const { policy } = doc.batcher
    await policy.unlock(secret)
    doc.cipher = policy.cipher
    if (secret) await doc.batcher.restamp()
    if (isNew) doc.acks.add()
    await (stored ? replica.saveOrReport() : replica.save())
    cache.touch(key)
    if (pin) await deps.pinRemotely(call, (guard) => sendDoc(doc, call, guard))
    call.signal.throwIfAborted()
    const handle = makeHandle({
      doc,
      state,
      policy,
      rooms,
      key: encodeAppKey({ key, secret }),
      follows: subscribe,
      found: policy.descriptor.named ? undefined : !isNew,
      release,
    })
    if (!subscribe || window) unfollow()
    if (!waits) unwatch = reportRefusal(doc)
    return handle
  } catch (error) {
    release()
    throw error
  }
}
