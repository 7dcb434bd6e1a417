import { sleep } from '../../base/async/abort.ts'
import { WAIT_OPTIONS } from '../../base/async/calls.ts'
import { invalidArgument } from '../../base/errors.ts'
import { encodeAppKey } from '../../base/keys.ts'
import { checkName, checkOptions, checkProtections } from '../../base/option-names.ts'
import { type PinOption, pinIntentOf } from '../../base/pinning.ts'
import type { CreateDocOptions, Doc, DocName, OpenDocOptions } from '../api.ts'
import type { DocsContext } from '../context.ts'
import { readSnapshot } from '../leaf/read-snapshot.ts'
import type { CreateLogOptions, Log, LogName, OpenLogOptions } from '../log-api.ts'
import type { MergeRule } from '../model/merge-rule.ts'
import { initialWindow } from '../model/window.ts'
import type { Rooms } from '../presence/index.ts'
import { type Kind, LOG, MAP } from '../runtime/kinds.ts'
import type { DocRegistry } from '../runtime/registry.ts'
import { CachePriority } from '../sync/protocol.ts'
import { DocHandle } from './doc-handle.ts'
import type { Opened } from './handle.ts'
import { awaitInitialSync, type Fallback } from './initial-sync.ts'
import { checkCount, LogHandle } from './log-handle.ts'
import { checkDocSchema, checkLogSchema } from './schema.ts'
import { pinOnOpening } from './send.ts'
import { newTarget, readTarget, type Target } from './target.ts'

const SHARED_OPTIONS = ['schema', 'pin', 'expiresInMs', ...WAIT_OPTIONS]
const PROTECTIONS = ['writers', 'encrypt']
const LOG_PARAMETERS = ['maxEntries', 'compactable'] as const

/** A handle's class. `start` resolves to what the app is handed. */
type HandleClass<State extends MergeRule, Face> = new (
  opened: Opened<State>,
) => { start(): Promise<Face>; close(): Promise<void> }

/** Creates and opens the docs and logs of one peer. */
export class Opener {
  readonly #deps: DocsContext
  readonly #registry: DocRegistry
  readonly #rooms: Rooms
  /** The openings with `wait: 'none'` that are under way. Their callers may hold writes for them. */
  readonly #hurried = new Set<Promise<unknown>>()

  constructor(deps: DocsContext, registry: DocRegistry, rooms: Rooms) {
    this.#deps = deps
    this.#registry = registry
    this.#rooms = rooms
  }

  async createDoc(given?: CreateDocOptions & PinOption): Promise<Doc> {
    const options = checkOptions(given, [...PROTECTIONS, ...SHARED_OPTIONS], 'createDoc')
    checkProtections(options, PROTECTIONS, 'createDoc')
    return this.#open('createDoc', MAP, DocHandle, options, () => newTarget(this.#deps, 'doc', options))
  }

  /** A space has its own way to `read` a target, here and in `openLog`. */
  async openDoc(
    target: string | DocName,
    given?: OpenDocOptions & PinOption,
    read = readTarget,
  ): Promise<Doc> {
    const options = checkOptions(given, ['subscribe', 'wait', ...SHARED_OPTIONS], 'openDoc')
    if (options.wait !== undefined) checkName(options.wait, ['local'], 'value of wait')
    return this.#open('openDoc', MAP, DocHandle, options, () => read(this.#deps, 'doc', target))
  }

  async createLog(given?: CreateLogOptions & PinOption): Promise<Log> {
    const options = checkOptions(given, [...PROTECTIONS, ...LOG_PARAMETERS, ...SHARED_OPTIONS], 'createLog')
    checkProtections(options, PROTECTIONS, 'createLog')
    return this.#open('createLog', LOG, LogHandle, options, () => newTarget(this.#deps, 'log', options))
  }

  async openLog(
    target: string | LogName,
    given?: OpenLogOptions & PinOption,
    read = readTarget,
  ): Promise<Log> {
    const options = checkOptions(given, ['last', 'subscribe', 'wait', ...SHARED_OPTIONS], 'openLog')
    if (options.last !== undefined) checkCount(options.last, 'last')
    if (options.wait !== undefined) checkName(options.wait, ['local', 'none'], 'value of wait')
    const find = (): Promise<Target> => read(this.#deps, 'log', target, LOG_PARAMETERS)
    const opening = this.#open('openLog', LOG, LogHandle, options, find)
    if (options.wait === 'none') this.#hurried.add(opening)
    return opening.finally(() => this.#hurried.delete(opening))
  }

  /** Resolves when the openings that wait for no network are over, and their callers have had a turn in which to write. */
  async settled(): Promise<void> {
    if (this.#hurried.size === 0) return
    await Promise.allSettled(this.#hurried)
    await sleep(this.#deps.context.clock, 0)
  }

  #open<State extends MergeRule, Face>(
    name: string,
    kind: Kind<State>,
    Handle: HandleClass<State, Face>,
    options: OpenLogOptions & PinOption & { schema?: unknown },
    find: () => Promise<Target>,
  ): Promise<Face> {
    const { cache, context, http } = this.#deps
    const { subscribe = true, last, wait, timeoutMs } = options
    if (typeof subscribe !== 'boolean') throw invalidArgument('subscribe must be true or false.')
    const schema = Object.is(kind, MAP) ? checkDocSchema(options.schema) : checkLogSchema(options.schema)
    const pin = pinIntentOf(options)
    const pinning = { pin: pin !== undefined, expiresInMs: pin?.expiresInMs ?? 0 }
    return context.calls.run(name, options, async (call) => {
      // Stretching a password and reading the store are this peer's own work, and no stall.
      const resume = call.pause()
      const { key, descriptor, secret } = await find()
      call.signal.throwIfAborted()
      const doc = this.#registry.open(key, kind)
      const { replica } = doc
      // Until the handle retains the doc for itself.
      const releases = [doc.retain({ open: true })]
      const release = (): void => {
        while (releases.length > 0) releases.pop()?.()
      }
      let handle: InstanceType<typeof Handle> | undefined
      try {
        await replica.load()
        await doc.outbox.load()
        await doc.outbox.pageIn()
        doc.acks.adopt()
        resume()
        const hasWrites = doc.overlay.layers.some((it) => it.updates.size > 0)
        const stored = replica.descriptor && (cache.peek(key) !== undefined || hasWrites)
        if (descriptor) await replica.setDescriptor(descriptor.bytes)
        const window = initialWindow(last)
        releases.push(
          doc.retain({ priority: CachePriority.use, follow: true, subscribed: subscribe, window }),
        )
        // A new doc exists nowhere else until a gateway has it.
        const isNew = descriptor?.named === false
        let fallback: Fallback = replica.descriptor ? 'empty' : 'none'
        if (isNew) fallback = 'new'
        else if (hasWrites || (stored && !replica.descriptor?.named)) fallback = 'stored'
        const waits = wait === 'none' ? fallback === 'none' : wait !== 'local' || fallback !== 'stored'
        // A new doc and an explicit pin need the gateway's consent, which only a session brings.
        // Nor does HTTP prove a member of a space.
        const overHttp = http?.isInUse && !isNew && !pin?.explicit && !replica.descriptor?.space
        const snapshot = (progress: () => void) => readSnapshot(doc, last, { signal: call.signal, progress })
        if (waits) await awaitInitialSync(doc, call, fallback, timeoutMs, overHttp ? snapshot : undefined)
        else if (overHttp) void readSnapshot(doc, last, { signal: context.stopping })
        await replica.policy.unlock(secret)
        if (secret) await doc.batcher.restamp()
        if (isNew) {
          doc.outbox.want(pinning)
          replica.setFlags({ unacknowledged: true })
          doc.acks.add()
        }
        await (stored ? replica.saveOrReport() : replica.save())
        cache.touch(key)
        if (pin?.explicit) await pinOnOpening(doc, pin, call, waits)
        if (doc.acks.pending) await doc.outbox.save()
        call.signal.throwIfAborted()
        const appKey = encodeAppKey({ key, secret })
        const rooms = this.#rooms
        handle = new Handle({
          doc,
          pinning,
          rooms,
          key: appKey,
          follows: subscribe,
          last,
          window,
          isNew,
          waits,
          schema,
        })
        release()
        call.pause()
        const face = await handle.start()
        call.signal.throwIfAborted()
        return face
      } catch (error) {
        release()
        await handle?.close()
        throw error
      }
    })
  }
}
