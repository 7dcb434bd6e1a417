import { onAbort } from '../../base/async/abort.ts'
import { type Call, WAIT_OPTIONS, type WaitOptions } from '../../base/async/calls.ts'
import { callSafely } from '../../base/callbacks.ts'
import type { Cancel } from '../../base/clock.ts'
import { Emitter } from '../../base/emitter.ts'
import { hasCode, invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { type AuthorId, parseAuthorText } from '../../base/keys.ts'
import { checkOptions, checkProtections } from '../../base/option-names.ts'
import { refuseOptions } from '../../live/client/handle.ts'
import type { Space } from '../api.ts'
import { SPACE_HOST, type SpaceHost } from '../host.ts'
import type { RosterEditor } from '../keys/index.ts'
import { type GivenRole, parseLink } from '../model/index.ts'
import type { Contents } from './contents.ts'
import { FOLLOWING, type LeafSpace } from './leaf-space.ts'
import { openInSpace } from './open-doc.ts'
import type { SpaceParts } from './parts.ts'
import { RosterView } from './roster-view.ts'
import { keepUp } from './upkeep.ts'

const INVITE_OPTIONS = ['role', 'uses', 'expiresInMs']
const MAX_ADDED_AT_ONCE = 1000

/** One opening of a space by the app. Its members need no `this`, so they work behind a proxy such as Vue's. */
export function spaceHandle(internals: SpaceParts, space: LeafSpace, contents: Contents): Space {
  const { deps, registry } = internals
  const { context, author, cache } = deps
  const view = new RosterView(space)
  const events = new Emitter<{ check: undefined }>()
  /** The calls of `add` that wait for their turn. */
  const adding = new Set<{ author: AuthorId; role: GivenRole }>()
  let closed = false
  const cancels = [
    space.doc.retain(FOLLOWING),
    keepUp(space),
    space.events.on('change', () => {
      view.invalidate()
      events.emit('check', undefined)
    }),
    // An invitation expires with no change of the roster.
    registry.events.on('tick', () => events.emit('check', undefined)),
  ]
  cancels.push(onAbort(context.stopping, release))

  function release(): void {
    closed = true
    for (const cancel of cancels.splice(0)) cancel()
  }

  function checkOpen(): void {
    context.stopping.throwIfAborted()
    if (closed) throw new SeedmeshError('STOPPED', 'This space has been closed. Open it again to use it.')
  }

  async function run<Options extends WaitOptions, T>(
    name: string,
    given: Options | undefined,
    known: readonly string[],
    work: (call: Call, options: Partial<Options>) => Promise<T>,
  ): Promise<T> {
    checkOpen()
    const options = checkOptions(given, [...known, ...WAIT_OPTIONS], name)
    // A role that is left undefined by mistake must not make a writer.
    checkProtections(options, ['role'], name)
    return context.calls.run(name, options, (call) => work(call, options))
  }

  /** Takes along the strangers that other calls are waiting to add, so that a thousand calls make one entry. */
  function addWithOthers(
    editor: RosterEditor,
    first: AuthorId,
    role: GivenRole,
  ): Promise<Uint8Array | undefined> {
    if (space.roster.roleOf(first)) return editor.add([first], role)
    const others = [...adding].filter((it) => it.role === role && !space.roster.roleOf(it.author))
    const authors = [first, ...others.slice(0, MAX_ADDED_AT_ONCE).map((it) => it.author)]
    return editor.add(authors, role).catch(() => editor.add([first], role))
  }

  const onNamed = contents.opened.bind(contents)
  const host: SpaceHost = {
    id: context.id,
    author: author.id,
    exportAuthor: () => author.secret,
    status: () => ({ durable: cache.durable, online: deps.gateways?.joined().length !== 0 }),
  }

  const handle: Space = {
    key: space.key,
    get role() {
      return space.role
    },
    get members() {
      return view.members
    },
    get invites() {
      return view.invites
    },

    subscribe(fn, options?: unknown): Cancel {
      refuseOptions(options, 'subscribe')
      if (typeof fn !== 'function') throw invalidArgument('A listener must be a function.')
      let shown: unknown[] | undefined
      const check = (): void => {
        const now = [handle.role, handle.members, handle.invites]
        if (shown?.every((it, at) => it === now[at])) return
        shown = now
        callSafely(fn, [handle], (err) => context.log.warn({ err }, "a space's callback threw"))
      }
      check()
      return events.on('check', check)
    },

    invite: (given) =>
      run('invite', given, INVITE_OPTIONS, async (call, terms) => {
        let text = ''
        await space.change(call, async (editor) => {
          const invitation = await editor.invite(terms)
          text = invitation.text
          return invitation.value
        })
        return text
      }),

    revoke: (inviteOrId, given) =>
      run('revoke', given, [], async (call) => {
        const id = await idOf(inviteOrId)
        await space.change(call, (editor) => editor.revoke(id))
      }),

    add: (text, given) =>
      run('add', given, ['role'], async (call, { role = 'writer' }) => {
        const waiting = { author: parseAuthorText(text, 'author', "add's first argument"), role }
        adding.add(waiting)
        await space
          .change(call, (editor) => addWithOthers(editor, waiting.author, role))
          .finally(() => adding.delete(waiting))
      }),

    remove: (text, given) =>
      run('remove', given, [], async (call) => {
        const member = parseAuthorText(text, 'author', "remove's first argument")
        await (member === author.id ? leave(call) : space.change(call, (editor) => editor.remove(member)))
      }),

    leave: (given) => run('leave', given, [], leave),

    async openDoc(name, options) {
      checkOpen()
      return openInSpace(internals, space, 'doc', name, options, onNamed) as never
    },
    async openLog(name, options) {
      checkOpen()
      return openInSpace(internals, space, 'log', name, options, onNamed) as never
    },

    async put(data, options) {
      checkOpen()
      const name = data instanceof File ? data.name : undefined
      return contents.put(options, name, (rest) => internals.files.inSpace(space.key).put(data, rest))
    },
    async putFiles(files, options) {
      checkOpen()
      return contents.put(options, undefined, (rest) =>
        internals.files.inSpace(space.key).putFiles(files, rest),
      )
    },
    contents: (given) => run('contents', given, [], (call, options) => contents.list(call, options)),
    erase: (key, given) => run('erase', given, [], (call) => contents.erase(key, call)),
    delete: (given) => run('delete', given, [], (call) => contents.delete(call)),

    async close(options?: unknown) {
      refuseOptions(options, 'close')
      if (!closed) cache.touch(space.key)
      release()
    },
  }

  async function idOf(inviteOrId: unknown): Promise<AuthorId> {
    const isId = typeof inviteOrId === 'string' && inviteOrId.startsWith('s1a')
    return isId
      ? parseAuthorText(inviteOrId, 'author', 'An id')
      : (await parseLink(context.crypto, inviteOrId)).id
  }

  /** Sends this author's writes first, since no gateway takes them afterwards. */
  async function leave(call: Call): Promise<void> {
    if (!space.role || !space.editor.leave()) return
    registry.resumePinnedAndUnsent()
    const flushes = registry.all().map(async ({ replica, batcher, acks }) => {
      await batcher.idle()
      if (acks.pending) await replica.load()
      if (replica.descriptor?.space === space.key) await acks.flush(call)
    })
    await Promise.all(flushes)
    await space
      .change(call, (editor) => editor.leave())
      // The gateway may end the session before it acknowledges.
      .catch((error) => (hasCode(error, 'FORBIDDEN') && !space.role) || Promise.reject(error))
  }

  return Object.defineProperty(handle, SPACE_HOST, { value: host, configurable: true })
}
