import type { Call } from '../base/async/calls.ts'
import { hasCode } from '../base/errors.ts'
import { appKindOf, type BlobKey, encodeKey, isFolder, type StorageKey } from '../base/keys.ts'
import { notAnywhere, type PinIntent, type UserPins } from '../base/pinning.ts'
import type { Report } from '../blobs/progress.ts'
import type { RemotePins } from './api.ts'
import type { PinRoute, PinsDeps } from './contract.ts'
import type { PinReply, PinRequest } from './pins.pb.ts'
import { LIST_PINS, PIN, type PinMethod, UNPIN } from './protocol.ts'

/** Makes, ends and lists this peer's user's pins at the gateways. */
export class RemotePinClient implements UserPins {
  readonly #deps: Pick<PinsDeps, 'context' | 'blobs'>
  readonly #route: PinRoute

  constructor(deps: Pick<PinsDeps, 'context' | 'blobs'>, route: PinRoute) {
    this.#deps = deps
    this.#route = route
  }

  async pin(root: StorageKey, intent: PinIntent, call: Call, report: Report = () => {}): Promise<void> {
    const { blobs } = this.#deps
    const ask = async (fields: PinIntent): Promise<BlobKey[]> =>
      (await this.#ask(PIN, { ...fields, root }, call)).missing as BlobKey[]
    if (isFolder(root)) {
      return this.drafting(intent, (draft) => blobs.sendMissing(() => ask(draft), draft, call))
    }
    if ((await ask(intent)).length === 0) return
    // The upload carries the pin.
    if (appKindOf(root) !== 'blob') throw notAnywhere(root)
    await blobs.send(root as BlobKey, intent, call, report)
  }

  async drafting<T>(intent: PinIntent, work: (intent: PinIntent) => Promise<T>): Promise<T> {
    const { calls, crypto } = this.#deps.context
    const draft = encodeKey('folder', crypto.randomBytes(32))
    try {
      return await work({ ...intent, draft })
    } catch (error) {
      // A put that only lacked a network may yet go out. If this does not get through, the draft expires.
      if (!hasCode(error, 'OFFLINE', 'TIMEOUT'))
        calls.run('unpin', {}, (call) => this.unpin(draft, call)).catch(() => {})
      throw error
    }
  }

  /** Resolves to whether the user had such a pin. */
  async unpin(root: StorageKey, call: Call): Promise<boolean> {
    return (await this.#ask(UNPIN, { root }, call)).wasPinned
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

  #ask(method: PinMethod, request: Partial<PinRequest>, { signal, progress }: Call): Promise<PinReply> {
    const options = { signal, onProgress: progress }
    return this.#route
      .ask((gatewayId) => this.#route.request(gatewayId, method, request, options), { signal })
      .finally(progress)
  }
}
