import type { Call } from '../base/async/calls.ts'
import { concat } from '../base/bytes.ts'
import { SeedmeshError } from '../base/errors.ts'
import { appKindOf, type BlobKey, type PeerId, type StorageKey } from '../base/keys.ts'
import type { PinRemotely, PutGuard } from '../base/pinning.ts'
import { forEach } from '../blobs/pipeline.ts'
import { loadAuthor } from '../docs/storage/author-key.ts'
import type { RemotePins } from './api.ts'
import type { PinRoute, PinsDeps } from './contract.ts'
import type { PinReply, PinRequest } from './pins.pb.ts'
import { LIST_PINS, PIN, type PinMethod, RESERVE, UNPIN, userClaim } from './protocol.ts'

/** Of a folder's blobs that the gateways lack. */
const SENT_AT_ONCE = 8

/** One pin under way, for which quota and space are set aside at each gateway that has been asked. */
interface Reservation {
  readonly id: number
  readonly gateways: Set<PeerId>
}

/** Makes, ends and lists this peer's user's pins at the gateways. */
export class RemotePinClient {
  readonly #deps: PinsDeps
  readonly #route: PinRoute
  readonly #proofs = new Map<PeerId, Promise<Uint8Array>>()
  #reservations = 0

  constructor(deps: PinsDeps, route: PinRoute) {
    this.#deps = deps
    this.#route = route
    deps.pool.on('peer:disconnect', ({ peerId }) => this.#proofs.delete(peerId))
  }

  readonly pin: PinRemotely = async (call, write, { expiresInMs, report = () => {} } = {}) => {
    const reservation: Reservation = { id: ++this.#reservations, gateways: new Set() }
    const guard = this.#guardOf(reservation)
    try {
      const written = await write(guard)
      const request = { root: written.key, expiresInMs, renewOnly: written.renewOnly }
      const sent = new Set<string>()
      const send = async (key: string): Promise<void> => {
        const canSend = !sent.has(key) && appKindOf(key as StorageKey) === 'blob'
        sent.add(key)
        const reportBlob = key === written.key ? report : () => {}
        if (canSend && (await this.#deps.blobs.send(key as BlobKey, call, reportBlob, guard))) return
        throw new SeedmeshError(
          'NOT_FOUND',
          `Neither this peer nor any that can be reached has all of ${key}.`,
        )
      }
      let reply = await this.#ask(PIN, request, call, reservation)
      while (reply.missing.length > 0) {
        await forEach(reply.missing, send, SENT_AT_ONCE)
        reply = await this.#ask(PIN, request, call, reservation)
      }
      // The gateway that made the pin has ended its reservation.
      reservation.gateways.delete(reply.gatewayId)
      report(reply.chargedBytes, reply.chargedBytes)
      return written
    } finally {
      // If this does not get through, the reservation ends with the connection.
      for (const gatewayId of reservation.gateways)
        this.#route.request(gatewayId, RESERVE, { reservation: reservation.id }).catch(() => {})
    }
  }

  async unpin(root: StorageKey, call: Call): Promise<void> {
    await this.#ask(UNPIN, { root }, call)
  }

  async list(call: Call): Promise<RemotePins> {
    const pins: RemotePins['pins'] = []
    for (let after = ''; ; ) {
      const page = await this.#ask(LIST_PINS, { after }, call)
      for (const { key, bytes, expires } of page.pins)
        pins.push({ key, bytes, expires: expires || undefined })
      after = page.after
      if (!after) return { used: page.usedBytes, quota: page.quota, pins }
    }
  }

  #guardOf(reservation: Reservation): PutGuard {
    let roomBytes = 0
    /** The size of a write that found no room. Each of its keys passes only if it is pinned already. */
    let refusedBytes = 0
    const hasRoom = async (totalBytes: number, keysFollow: boolean, call: Call): Promise<boolean> => {
      if (totalBytes > roomBytes)
        ({ roomBytes } = await this.#ask(RESERVE, { totalBytes, keysFollow }, call, reservation))
      return totalBytes <= roomBytes
    }
    return {
      async allow(bytes, call) {
        if (refusedBytes === 0 && !(await hasRoom(bytes, true, call))) refusedBytes = bytes
        return refusedBytes === 0
      },
      extend: async (bytes, call) => void (await hasRoom(bytes, false, call)),
      keep: async (root, rootBytes, call) =>
        void (await this.#ask(RESERVE, { root, rootBytes, totalBytes: refusedBytes }, call, reservation)),
    }
  }

  #ask(
    method: PinMethod,
    fields: Partial<PinRequest>,
    { signal, progress }: Call,
    reservation?: Reservation,
  ): Promise<PinReply & { gatewayId: PeerId }> {
    const askOne = async (gatewayId: PeerId): Promise<PinReply & { gatewayId: PeerId }> => {
      if (!this.#proofs.has(gatewayId)) this.#proofs.set(gatewayId, this.#prove(gatewayId))
      const request = { ...fields, reservation: reservation?.id, proof: await this.#proofs.get(gatewayId) }
      reservation?.gateways.add(gatewayId)
      const reply = await this.#route.request(gatewayId, method, request, { signal, onProgress: progress })
      progress()
      return { ...reply, gatewayId }
    }
    return this.#route.ask(askOne, { signal })
  }

  async #prove(gatewayId: PeerId): Promise<Uint8Array> {
    const { context, cache, settings } = this.#deps
    const { signer } = await loadAuthor(context.crypto, cache.records, settings.author)
    return concat([signer.publicKey, await signer.sign(userClaim(gatewayId, context.id))])
  }
}
