import { concat } from '../../base/bytes.ts'
import { Secret } from '../../base/crypto.ts'
import { invalidArgument } from '../../base/errors.ts'
import { type AuthorId, keyBytes } from '../../base/keys.ts'
import { MAX_HOLDERS, type Rotation, type Share, WRAP_BYTES } from '../model/entry.ts'
import { type Generation, groupOf, MAX_BASES } from '../model/generations.ts'
import type { Keyring } from './keyring.ts'
import { idBytesOf } from './schedule.ts'

/** A new generation for these holders, which seals all that the keyring has. */
export async function rotate(
  keyring: Keyring,
  members: readonly AuthorId[],
  invitations: readonly AuthorId[],
): Promise<{ rotation: Rotation; secret: Secret }> {
  const { crypto, schedule, hpke, holder, roots } = keyring
  const seed = Secret.random(crypto)
  const secret = schedule.secretOf(seed)
  const commitment = schedule.commitmentOf(secret, holder.id)
  const earlier = roots.map(
    (it): Share => [
      idBytesOf(it),
      schedule.seal('earlier', secret, it.rotation.commitment, keyring.secretOf(it) as Secret),
    ],
  )
  const base = await baseFor(keyring, roots, new Set(members))
  // Gateways that are apart may let in more than one entry can hold. The next rotation has the rest.
  const others = [...new Set([holder.id, ...members])]
    .filter((it) => !base?.group.has(it))
    .slice(0, MAX_HOLDERS)
  const info = schedule.infoOf(commitment)
  // A key that is no curve point must not stop a removal. Nobody has it, so it gets zeros.
  const wrap = async (to: AuthorId, what: Secret): Promise<Uint8Array> =>
    (await hpke.wrap(to, what.reveal(), info)) ?? new Uint8Array(WRAP_BYTES)
  const wraps = [...others.map((it) => wrap(it, seed)), ...invitations.map((it) => wrap(it, secret))]
  const rotation: Rotation = {
    commitment,
    members: concat(others.map(keyBytes)),
    invitations: concat(invitations.map(keyBytes)),
    wraps: concat(await Promise.all(wraps)),
    earlier,
    ...(base && { base: [base.id, schedule.seal('next', base.seed, commitment, seed)] }),
  }
  return { rotation, secret }
}

/**
 * The last generation, if all who have its seed stay: one seal then serves them all. Each used invitation costs a
 * rotation, so without this the roster would grow with the square of its members.
 */
async function baseFor(
  keyring: Keyring,
  [root, ...otherRoots]: readonly Generation[],
  members: ReadonlySet<AuthorId>,
): Promise<{ id: Uint8Array; seed: Secret; group: Set<AuthorId> } | undefined> {
  if (!root || otherRoots.length > 0 || root.bases >= MAX_BASES) return undefined
  // If somebody rotated past it without sealing it, a wrap of it may be false.
  if (!keyring.roster.fold.generations.latest.includes(root)) return undefined
  const group = groupOf(root)
  const seed = [...group].every((it) => members.has(it)) && (await keyring.seedOf(root))
  return seed ? { id: idBytesOf(root), seed, group } : undefined
}

/** All that the keyring has, wrapped for new holders. */
export function share(keyring: Keyring, holders: readonly AuthorId[]): Promise<Share[]> {
  const wrap = async (generation: Generation, holder: AuthorId): Promise<Uint8Array> => {
    const secret = (keyring.secretOf(generation) as Secret).reveal()
    const wrapped = await keyring.hpke.wrap(
      holder,
      secret,
      keyring.schedule.infoOf(generation.rotation.commitment),
    )
    if (!wrapped) throw invalidArgument(`${holder} is not the key of any author.`)
    return wrapped
  }
  return Promise.all(
    keyring.roots.map(
      async (root): Promise<Share> => [
        idBytesOf(root),
        concat(await Promise.all(holders.map((it) => wrap(root, it)))),
      ],
    ),
  )
}
