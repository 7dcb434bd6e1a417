import { createHash } from 'node:crypto'
import { nodeCrypto } from '../../../node/src/crypto.ts'
import { stage } from '../live/stage.ts'
import { cheapCrypto } from '../sim/crypto.ts'

/** The simulation's cheap signatures, under real public keys, since secrets are wrapped for those. */
export const spaceCrypto = {
  ...cheapCrypto,
  async signer(seed) {
    const { publicKey } = await nodeCrypto.signer(seed)
    const sign = async (message) =>
      new Uint8Array(createHash('sha512').update(publicKey).update(message).digest())
    return { publicKey, sign }
  },
}

/** A simulation whose gateways keep data, with a space, its owner's leaf, and the space's doc "board" open there. */
export async function spaceStage({ gateway = {}, owner: ownerOptions = {}, ...options } = {}) {
  const world = await stage({ crypto: spaceCrypto, gateway: { pins: {}, ...gateway }, ...options })
  const { run, leaf, gateways } = world
  const withBoard = async (node, space) => ({
    node,
    peer: node.peer,
    author: node.peer.author,
    space,
    board: await run(space.openDoc('board')),
  })
  const node = await leaf(ownerOptions)
  const owner = await withBoard(node, await run(node.peer.createSpace({ name: 'Olga' })))
  return {
    ...world,
    owner,
    /** A new leaf that has joined by an invitation, with the board open. */
    async join(role = 'writer', options = {}, at = gateways[0]) {
      const node = await leaf(options, at)
      const invite = await run(owner.space.invite({ role }))
      return withBoard(node, await run(node.peer.joinSpace(invite)))
    },
    /** The member after a restart, on the same store. */
    async restart({ node }) {
      await node.start()
      return withBoard(node, await run(node.peer.openSpace(owner.space.key)))
    },
    /** Writes, and waits for the acknowledgement. */
    async write(doc, patch) {
      await run(doc.update(patch))
      await run(doc.flush())
    },
  }
}

export const rolesIn = (space) => Object.fromEntries(space.members.map((it) => [it.author, it.role]))
export const valuesOf = (log) => log.entries.map((it) => it.value)
