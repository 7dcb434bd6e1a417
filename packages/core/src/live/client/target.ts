import { type Crypto, Secret } from '../../base/crypto.ts'
import { invalidArgument } from '../../base/errors.ts'
import { type DocKey, parseAppKey } from '../../base/keys.ts'
import { checkOptions, checkProtections } from '../../base/option-names.ts'
import type { DocsContext } from '../context.ts'
import type { CreateLogOptions } from '../log-api.ts'
import { secretOfPassword, writeSignerOf } from '../model/cipher.ts'
import { createDescriptor, type DocDescriptor, type FoundingOptions } from '../model/descriptor.ts'

const NONCE_BYTES = 16

type Kind = 'doc' | 'log'

/** What the app asked to open. */
export interface Target {
  key: DocKey
  /** Unless it is opened by its key. */
  descriptor?: DocDescriptor
  secret?: Secret | undefined
}

/** The peers that have been warned that their author is not stored. */
const warned = new WeakSet<DocsContext>()

/** For `createDoc` and `createLog`. */
export async function newTarget(deps: DocsContext, kind: Kind, options: CreateLogOptions): Promise<Target> {
  const { context, author } = deps
  const { crypto } = context
  const { writers = [author.id], encrypt = false, maxEntries, compactable } = options
  if (typeof encrypt !== 'boolean') throw invalidArgument('encrypt must be true or false.')
  const secret = encrypt ? Secret.random(crypto) : undefined
  const nonce = crypto.randomBytes(NONCE_BYTES)
  const target = await targetOf(crypto, nonce, writers, { kind, maxEntries, compactable }, secret)
  if (options.writers === undefined)
    warnIfAuthorIsLost(deps, `Only this peer's author may write to the new ${kind}`, 'name the writers')
  return target
}

/** For a right that is given to this peer's author, if that is kept nowhere. A peer is warned once. */
export function warnIfAuthorIsLost(deps: DocsContext, right: string, otherRemedy: string): void {
  const { context, cache, settings } = deps
  if (cache.durable || settings.author || warned.has(deps)) return
  warned.add(deps)
  context.log.warn(
    {},
    `${right}, and that author is lost when the peer stops. Set the storage option, keep exportAuthor(), or ${otherRemedy}.`,
  )
}

/** For the first argument of `openDoc` and `openLog`: a key, or a name with any of `parameterNames`. */
export async function readTarget(
  deps: DocsContext,
  kind: Kind,
  given: unknown,
  parameterNames: readonly (keyof FoundingOptions)[] = [],
): Promise<Target> {
  if (typeof given !== 'object' || given === null) return parseAppKey(given, kind)
  const { crypto } = deps.context
  const where = `${kind === 'doc' ? 'openDoc' : 'openLog'}'s first argument`
  const known = ['name', 'writers', 'password', ...parameterNames]
  const named = checkOptions(given as Record<string, unknown>, known, where)
  checkProtections(named, ['password'], where)
  const { name, writers, password, ...rest } = named
  if (typeof name !== 'string')
    throw invalidArgument(`Name a ${kind} as in { name: 'lobby', writers: 'anyone' }.`)
  const parameters = { ...(rest as FoundingOptions), kind }
  const plain = await targetOf(crypto, name, writers, parameters)
  if (password === undefined) return plain
  if (typeof password !== 'string') throw invalidArgument('password must be text.')
  // The name goes into the secret, and so into the write key. The descriptor, which holders read, has none.
  return targetOf(crypto, '', writers, parameters, await secretOfPassword(crypto, password, plain.key))
}

async function targetOf(
  crypto: Crypto,
  seed: string | Uint8Array,
  writers: unknown,
  parameters: FoundingOptions,
  secret?: Secret,
): Promise<Target> {
  const writeKey = secret && (await writeSignerOf(crypto, secret)).publicKey
  const descriptor = createDescriptor(crypto, seed, writers, { ...parameters, writeKey })
  return { key: descriptor.key, descriptor, secret }
}
