// A leaf for one of a device's users: it has storage of its own, and with a password the author of an account.

import { accountIdOf } from './accounts/account.ts'
import { DeviceAccount, type WithLink } from './accounts/device.ts'
import type { Peer } from './api.ts'
import { WAIT_OPTIONS } from './base/async/calls.ts'
import { hasCode, invalidArgument, SeedmeshError } from './base/errors.ts'
import { encodeKey, keyBytes } from './base/keys.ts'
import { checkOptions } from './base/option-names.ts'
import type { Store } from './cache/store.ts'
import { type LeafEngine, startLeafEngine } from './leaf.ts'
import { loadAuthor } from './live/storage/author-key.ts'
import type { Platform } from './platform.ts'
import type { PeerOptions, Settings } from './settings.ts'

/** How long a device that knows another password waits to hear whether it has been changed. */
const CHANGED_PASSWORD_MS = 8000

export async function startUserPeer(
  platform: Platform,
  settings: Settings & { user: string },
  options: PeerOptions,
  peerOf: (engine: LeafEngine) => Peer,
): Promise<Peer> {
  const shared = settings.storage ?? platform.defaultStorage
  const storage = shared && `${shared}/user-${accountIdOf(platform.crypto, settings.user)}`
  const signedOutElsewhere = Promise.withResolvers<void>()
  const store = await platform.openStore(storage, signedOutElsewhere.resolve)
  const device = new DeviceAccount(platform.crypto, store.records, settings.user)
  const author = await signIn(platform, settings, options, store, device).catch(async (error) => {
    await store.close()
    throw error
  })
  const engine = await startLeafEngine(
    { ...platform, openStore: async () => store },
    { ...settings, storage, author },
  )
  const { context, gateways, wire, cache } = engine
  const peer = peerOf(engine)

  gateways.on('joined', ({ peerId }) => {
    // Any other failure is left for the next join.
    device.reconcile(wire, peerId).catch((error) => hasCode(error, 'FORBIDDEN') && context.report(error))
  })
  void signedOutElsewhere.promise.then(() => {
    context.report(
      new SeedmeshError('STOPPED', 'This user has signed out in another tab, so the peer has stopped.'),
    )
    return engine.stop()
  })

  return {
    ...peer,
    async changePassword(given, waitOptions) {
      const password = readPassword(given)
      await platform.crypto.loadSyncCipher?.()
      const seed = keyBytes(peer.exportAuthor())
      await context.calls.run(
        'changePassword',
        checkOptions(waitOptions, WAIT_OPTIONS, 'changePassword'),
        (call) => device.changePassword(password, seed, engine, call.signal),
      )
    },
    async signOut(given) {
      const { discard = false, ...waitOptions } = checkOptions(given, [...WAIT_OPTIONS, 'discard'], 'signOut')
      if (typeof discard !== 'boolean') throw invalidArgument('discard must be true or false.')
      if (!discard) await peer.flush(waitOptions).catch((cause) => Promise.reject(unsent(cause)))
      await peer.stop()
      // The app, or another tab, may have written since the flush.
      if (!discard && [...cache.entries()].some((it) => it.unacknowledged))
        throw unsent(new SeedmeshError('OFFLINE', 'The peer has stopped.'))
      if (storage) await platform.deleteStore?.(storage)
    },
  }
}

/** Resolves to the secret of the author that the leaf is to have, unless that is the storage's own. */
async function signIn(
  platform: Platform,
  settings: Settings,
  { password, signal, timeoutMs }: PeerOptions,
  store: Store,
  device: DeviceAccount,
): Promise<string | undefined> {
  if (password !== undefined) {
    const isKnown = (await device.stored()) !== undefined
    // Its join would prove the author, which is not known yet. So a leaf in memory asks, once for each device.
    const withLink: WithLink = async (work) => {
      const bare = { storage: false, author: undefined, seed: false, direct: false, listen: [] } as const
      const engine = await startLeafEngine(platform, { ...settings, ...bare })
      engine.errors.on('error', () => {})
      const waitOptions = { signal, timeoutMs: timeoutMs ?? (isKnown ? CHANGED_PASSWORD_MS : undefined) }
      return engine.context.calls
        .run('Signing in', waitOptions, (call) => work(engine, call.signal))
        .catch((cause) =>
          Promise.reject(isKnown && hasCode(cause, 'OFFLINE', 'TIMEOUT') ? unconfirmed(cause) : cause),
        )
        .finally(engine.stop)
    }
    await platform.crypto.loadSyncCipher?.()
    const own = await loadAuthor(platform.crypto, store.records, settings.author)
    await device.signIn(readPassword(password), keyBytes(own.secret), withLink)
  }
  const signedIn = await device.stored()
  const author = signedIn && encodeKey('secret', signedIn.seed)
  if (author && settings.author && author !== settings.author)
    throw invalidArgument(
      "This user's account has another author than the option gives. Leave the option out.",
    )
  return author ?? settings.author
}

function unconfirmed(cause: SeedmeshError): SeedmeshError {
  const message = 'The password is wrong, or it was changed on another device and no gateway is in reach.'
  return new SeedmeshError('FORBIDDEN', message, { cause })
}

function unsent(cause: unknown): unknown {
  if (!(cause instanceof SeedmeshError)) return cause
  const advice =
    'Nothing was deleted, as there may be unsent writes. signOut({ discard: true }) gives them up.'
  return new SeedmeshError(cause.code, `${cause.message} ${advice}`, { cause, key: cause.key })
}

function readPassword(password: unknown): string | Uint8Array {
  if (typeof password === 'string' && password !== '') return password
  const bytes = password instanceof ArrayBuffer ? new Uint8Array(password) : password
  if (bytes instanceof Uint8Array && bytes.length > 0) return bytes
  throw invalidArgument('password must be text or bytes, and not empty.')
}
