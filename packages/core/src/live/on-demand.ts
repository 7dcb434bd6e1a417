// Stands in for index.ts in the entry that bundlers get, so that a page's first chunk has no docs in it.
import { abortable } from '../base/async/abort.ts'
import type { WaitOptions } from '../base/async/calls.ts'
import type { Cancel } from '../base/clock.ts'
import { SeedmeshError } from '../base/errors.ts'
import { isDoc } from '../base/keys.ts'
import type { createDocs, Docs, DocsDeps } from './index.ts'
import { loadAuthor } from './storage/author-key.ts'

// After the first bytes of whatever the page came for, and yet soon: docs must work once it has gone offline.
const PREFETCH_AFTER_MS = 1000

/** The members that cannot wait for the code. Each of the others loads it, and is then passed on. */
type Immediate = {
  [Name in keyof Docs as Docs[Name] extends (...args: never[]) => Promise<unknown> ? never : Name]: Docs[Name]
} & Pick<Docs, 'flush' | 'stop'>

/** Docs whose code `loadCode` fetches when it is first needed. scripts/build/on-demand.mjs wires it in. */
export async function docsOnDemand(
  deps: DocsDeps,
  loadCode: () => Promise<typeof createDocs>,
): Promise<Docs> {
  const { context, cache, settings } = deps
  // Stored docs are served and sent from the start.
  if ([...cache.entries()].some(({ key }) => isDoc(key))) return (await loadCode())(deps)

  const author = await loadAuthor(context.crypto, cache.records, settings.author)
  let docs: Docs | undefined
  let loading: Promise<Docs> | undefined
  let cancelPrefetch: Cancel | undefined

  function load(): Promise<Docs> {
    loading ??= loadCode().then(
      async (create) => {
        context.stopping.throwIfAborted()
        const created = await create(deps)
        context.stopping.throwIfAborted()
        created.start()
        docs = created
        return created
      },
      (cause) => {
        loading = undefined
        throw new SeedmeshError(
          'OFFLINE',
          "The app's chunk with Seedmesh's docs did not load. Reload the page.",
          { cause },
        )
      },
    )
    return loading
  }

  const immediate: Immediate = {
    author: author.id,
    exportAuthor: () => author.secret,
    pinChanged: (key) => docs?.pinChanged(key),
    subscriptions: () => docs?.subscriptions() ?? { upstream: 0, downstream: 0 },
    flush: async (call) => docs?.flush(call),
    start() {
      cancelPrefetch = context.clock.after(PREFETCH_AFTER_MS, () => void load().catch(() => {}))
    },
    async stop() {
      cancelPrefetch?.()
      await docs?.stop()
    },
  }
  const passOn =
    (name: string) =>
    async (...args: unknown[]): Promise<unknown> => {
      // A call's options come last, and they bound this wait too.
      const { signal, timeoutMs } = (args.at(-1) ?? {}) as WaitOptions
      const loaded =
        docs ??
        (await context.calls.run(name, { signal, timeoutMs }, (call) => abortable(load(), call.signal)))
      return Reflect.apply(Reflect.get(loaded, name), loaded, args)
    }
  return new Proxy(immediate, {
    // With a `then`, awaiting this object would take it for a promise.
    get: (target, name: string) =>
      name in target || name === 'then' ? Reflect.get(target, name) : passOn(name),
  }) as Docs
}
