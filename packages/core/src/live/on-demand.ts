// Docs in a page, which loads their code when they are first needed.
import { abortable, sleep } from '../base/async/abort.ts'
import type { WaitOptions } from '../base/async/calls.ts'
import { isDoc, parseAppKey } from '../base/keys.ts'
import { onDemand } from '../base/on-demand.ts'
import { Late, standIn } from '../base/stand-in.ts'
import type { Docs, DocsDeps } from './index.ts'
import type { Author } from './storage/author-key.ts'

export const docsCode = onDemand('docs', () => import('./index.ts'))

/** Adds to `servers` what loads the code if a doc is stored, which may have to be sent, followed or served. */
export function lateDocs(deps: DocsDeps & { author: Author }, servers: (() => Promise<unknown>)[]): Docs {
  const { context, cache, author, http } = deps
  const late = new Late<Docs>(async (built) => {
    const { createDocs } = await docsCode(context)
    const docs = await createDocs(deps)
    context.stopping.throwIfAborted()
    docs.start()
    built(docs)
  })
  const isAnyStored = (): boolean => [...cache.entries()].some(({ key }) => isDoc(key))
  const load = (): Promise<unknown> => late.load().catch(() => {})

  /** The doc travels while the code does. A stored one needs the code to say what it lacks. */
  const opening =
    (name: 'openDoc' | 'openLog', kind: 'doc' | 'log') =>
    async (target: unknown, options?: WaitOptions & { last?: number }): Promise<never> => {
      const { signal, timeoutMs, last } = options ?? {}
      const { key, secret } = typeof target === 'string' ? parseAppKey(target, kind) : {}
      const loading = context.calls.run(name, { signal, timeoutMs }, () => late.load())
      if (secret) context.crypto.loadSyncCipher?.().catch(() => {})
      const ahead = new AbortController()
      if (key && !cache.peek(key)) http?.readAhead({ key, last }, ahead.signal)
      try {
        return (await (await loading)[name](target as string, options)) as never
      } finally {
        ahead.abort()
      }
    }

  const docs: Docs = standIn(context, late, (docs) => docs, {
    author: author.id,
    exportAuthor: () => author.secret,
    createDoc: 'call',
    openDoc: opening('openDoc', 'doc'),
    createLog: 'call',
    openLog: opening('openLog', 'log'),
    fetch: 'waits',
    send: 'waits',
    stat: 'waits',
    internals: 'waits',
    pinChanged: () => {},
    subscriptions: () => ({ upstream: 0, downstream: 0 }),
    async flush(call) {
      if (!late.isAskedFor && !isAnyStored()) return
      await abortable(late.load(), call.signal)
      // On a later turn, when the openings that waited for the code have begun.
      await sleep(context.clock, 0, call.signal)
      await docs.flush(call)
    },
    start: () => {},
    stop: async () => {},
  })

  servers.push(async () => {
    if (isAnyStored()) await load()
    // Another tab may store the first.
    if (!late.value) late.whenBuilt(cache.on('add', ({ key }) => isDoc(key) && load()))
  })
  return docs
}
