// Reads from a gateway by `fetch`, for a page whose libp2p is still loading or connecting. It only brings bytes,
// which the caller verifies. It never fails a read: whatever goes wrong is left to the wire, which waits and says why.
import { peerIdIn } from '../../addresses/multiaddr.ts'
import { abortable, onAbort } from '../../base/async/abort.ts'
import { Semaphore } from '../../base/async/semaphore.ts'
import { concat, MIB } from '../../base/bytes.ts'
import { every } from '../../base/clock.ts'
import type { Traffic } from '../../pool/contract.ts'
import type { Settings } from '../../settings.ts'
import { type HttpRead, type HttpReadBody, READ_PATH, USER_HEADER } from '../../wire/http-read.ts'
import { PROTOCOL_VERSION } from '../../wire/version.ts'
import type { AccessDeps } from '../deps.ts'
import { claimStorage } from './storage-user.ts'

/** More than the largest manifest, chunk or snapshot. */
const MAX_REPLY_BYTES = 3 * MIB
/** A browser has six connections to a host. Requests queued for them would hold up the network's code, and miss the wire. */
const MAX_REQUESTS = 4
/** Once the wire is there, a request that has been silent for this long is left to it. */
const SILENCE_MS = 1000
/** A WebSocket multiaddr, as `parseGatewayAddress` spells it. */
const WEBSOCKET =
  /^\/(ip[46]|dns[46]?)\/([^/]+)\/tcp\/(\d+)\/(ws|wss|tls\/ws)(?:\/http-path\/([^/]+))?(?:\/p2p\/\w+)?$/
const LOOPBACK = /^(?:localhost\.?|127\.\d+\.\d+\.\d+|::1)$/

type Deps = Pick<AccessDeps, 'context' | 'cache'> & { settings: Settings }

export interface HttpOptions {
  signal: AbortSignal
  /** With the bytes of the reply so far. */
  onTransfer?: ((receivedBytes: number) => void) | undefined
}

/** Where a gateway takes reads, unless that would be plain HTTP to another machine. */
export function readUrlOf(address: string): string | undefined {
  const [, family, host = '', port, protocol, path = ''] = WEBSOCKET.exec(address) ?? []
  if (!protocol || (protocol === 'ws' && !LOOPBACK.test(host))) return undefined
  const origin = `${protocol === 'ws' ? 'http' : 'https'}://${family === 'ip6' ? `[${host}]` : host}:${port}`
  return (
    origin +
    decodeURIComponent(path)
      .replace(/^\/*(.+?)\/*$/, '/$1')
      .replace(/[?#]/g, encodeURIComponent) +
    READ_PATH
  )
}

export class HttpSource {
  readonly traffic: Traffic = { sent: 0, received: 0 }
  readonly #deps: Deps
  readonly #fetch: typeof fetch
  /** The configured gateways that have not failed or refused, in the order in which they are asked. */
  #addresses: string[]
  #token: Promise<string | undefined> | undefined
  /** Requests that were made ahead of their reader, by their JSON. */
  readonly #early = new Map<string, Promise<Uint8Array | undefined>>()
  #claimed: Promise<void> | undefined
  #hasWire = false
  readonly #turns = new Semaphore(MAX_REQUESTS)
  #requests = 0

  constructor(deps: Deps, fetchOf: typeof fetch) {
    const { settings } = deps
    this.#deps = deps
    this.#fetch = fetchOf
    this.#addresses = settings.transports.includes('websocket') ? settings.gateways.filter(readUrlOf) : []
  }

  get isInUse(): boolean {
    return !this.#hasWire && this.#addresses.length > 0
  }

  get isIdle(): boolean {
    return this.#requests === 0
  }

  /** A gateway is joined, or one has sent wrong bytes. From now on the wire carries every read. */
  retire(): void {
    this.#hasWire = true
    this.#early.clear()
  }

  /** Starts a read whose reader's code is still loading. `signal` drops the answer, before that is out of date. */
  readAhead(request: HttpRead, signal: AbortSignal): void {
    const name = JSON.stringify(request)
    if (!this.isInUse || this.#early.has(name)) return
    this.#early.set(name, this.read(request, { signal }))
    onAbort(signal, () => this.#early.delete(name))
  }

  /** Resolves to undefined if the wire must be asked instead, also when `signal` aborts. */
  async read(request: HttpRead, options: HttpOptions): Promise<Uint8Array | undefined> {
    const name = JSON.stringify(request)
    const early = this.#early.get(name)
    if (this.#early.delete(name)) return early
    const release = await this.#turns.acquire(options.signal).catch(() => undefined)
    return release && this.#askInTurn(request, options).finally(release)
  }

  async #askInTurn(request: HttpRead, options: HttpOptions): Promise<Uint8Array | undefined> {
    while (this.isInUse && !options.signal.aborted) {
      const address = this.#addresses[0] as string
      try {
        return await this.#post(address, request, options)
      } catch (error) {
        if (options.signal.aborted) break
        this.#deps.context.log.debug({ err: error, address }, 'a read over HTTP failed')
        this.#addresses = this.#addresses.filter((it) => it !== address)
      }
    }
    return undefined
  }

  async #post(address: string, request: HttpRead, options: HttpOptions): Promise<Uint8Array | undefined> {
    const { clock, stopping } = this.#deps.context
    const controller = new AbortController()
    const abort = (): void => controller.abort()
    let heardAtMs = clock.elapsedMs()
    const cancels = [
      onAbort(options.signal, abort),
      onAbort(stopping, abort),
      every(
        clock,
        SILENCE_MS / 4,
        () => this.#hasWire && clock.elapsedMs() - heardAtMs > SILENCE_MS && abort(),
      ),
    ]
    this.#requests++
    try {
      const { token } = this.#deps.settings
      this.#token ??= (async () => (typeof token === 'function' ? token() : token))()
      const fields: HttpReadBody = {
        ...request,
        version: PROTOCOL_VERSION,
        token: await abortable(this.#token, controller.signal),
        gateway: peerIdIn(address),
      }
      const body = JSON.stringify(fields)
      this.traffic.sent += body.length
      const response = await this.#fetch(readUrlOf(address) as string, {
        method: 'POST',
        body,
        signal: controller.signal,
        credentials: 'omit',
        // A redirect would carry the token to a host that nobody named.
        redirect: 'error',
      })
      if (response.status === 204) return undefined
      if (response.status !== 200 || !response.body) throw new Error(`The status is ${response.status}.`)
      const user = response.headers.get(USER_HEADER)
      // As at a join: another user must not get to open what is stored here.
      if (user) this.#claimed ??= claimStorage(this.#deps, decodeURIComponent(user), fields.token ?? '')
      await this.#claimed
      const reader = response.body.getReader()
      const pieces: Uint8Array[] = []
      let receivedBytes = 0
      for (let next = await reader.read(); !next.done; next = await reader.read()) {
        pieces.push(next.value)
        heardAtMs = clock.elapsedMs()
        receivedBytes += next.value.length
        this.traffic.received += next.value.length
        if (receivedBytes > MAX_REPLY_BYTES) throw new Error('The reply is too long.')
        options.onTransfer?.(receivedBytes)
      }
      return concat(pieces)
    } finally {
      this.#requests--
      abort()
      for (const cancel of cancels) cancel()
    }
  }
}
