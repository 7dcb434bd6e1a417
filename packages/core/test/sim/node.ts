import { createHash } from 'node:crypto'
import { base58btc } from 'multiformats/bases/base58'
import { gatewayAccess } from '#core/access/gateway/index.ts'
import { concat } from '#core/base/bytes.ts'
import type { Clock } from '#core/base/clock.ts'
import type { Log } from '#core/base/context.ts'
import type { Crypto } from '#core/base/crypto.ts'
import { loadEveryPart } from '#core/base/on-demand.ts'
import { type GatewayEngine, type GatewayParts, startGatewayEngine } from '#core/gateway.ts'
import { type LeafEngine, startLeafEngine } from '#core/leaf.ts'
import { gatewayNat } from '#core/nat/gateway/index.ts'
import { peerOf } from '#core/peer.ts'
import type { gatewayPins } from '#core/pins/gateway/index.ts'
import { type PeerOptions, readSettings } from '#core/settings.ts'
import type { SharedBucket } from './bucket.ts'
import type { Chance } from './chance.ts'
import { ModelDht } from './dht.ts'
import { FakeDisk } from './disk.ts'
import type { FakeNetwork } from './network.ts'
import { FakeTransportLayer, gatewayAddressAt } from './transport.ts'

await loadEveryPart()

// What precedes the public key in the peer id of an Ed25519 identity.
const PEER_ID_PREFIX = Uint8Array.of(0x00, 0x24, 0x08, 0x01, 0x12, 0x20)

export interface NodeOptions extends PeerOptions {
  /** How far its wall clock is ahead. */
  skewMs?: number
  /** Behind a NAT that WebRTC cannot cross. */
  hardNat?: boolean
}

export interface GatewayOptions extends NodeOptions {
  /** `false` stands alone. */
  networkKey: string | false
  /** Multiaddrs. */
  join: readonly string[]
  /** Without it the archive is on the gateway's disk. */
  bucket?: SharedBucket
  access?: Parameters<typeof gatewayAccess>[0]
  nat?: Parameters<typeof gatewayNat>[0]
  /** Without it the gateway is a cache alone, which is what most tests are about. `{}` gives the defaults. */
  pins?: Parameters<typeof gatewayPins>[1]
}

/** What the nodes of one simulation share. */
export interface Surroundings {
  readonly network: FakeNetwork
  readonly crypto: Crypto
  membersOf(networkKey: string): Map<string, ModelDht>
  logOf(name: string): Log
}

/** One machine, on which the real engine runs, crashes and restarts. */
export class SimNode {
  readonly name: string
  readonly host: string
  readonly role: 'leaf' | 'gateway'
  /** Read at each start. */
  readonly options: NodeOptions | GatewayOptions
  id = ''
  running = false
  disk = new FakeDisk()
  /** These are replaced at each start. */
  engine!: LeafEngine & GatewayEngine
  peer!: ReturnType<typeof peerOf>
  transportLayer!: FakeTransportLayer
  dht: ModelDht | undefined
  /** A gateway has finished its first attempt to join. */
  attempted = false
  readonly #world: Surroundings
  readonly #chance: Chance
  #life = { over: false }

  constructor(
    world: Surroundings,
    chance: Chance,
    name: string,
    host: string,
    options: NodeOptions | GatewayOptions,
  ) {
    this.#world = world
    this.#chance = chance
    this.name = name
    this.host = host
    this.options = options
    this.role = 'networkKey' in options ? 'gateway' : 'leaf'
  }

  /** Where a gateway is dialled. */
  get address(): string {
    return gatewayAddressAt(this.host)
  }

  /** Starts it, or starts it again. A gateway keeps its id with its store; a leaf always gets a new one. */
  async start({ keepStore = true } = {}): Promise<this> {
    if (this.running) this.crash()
    if (!keepStore) this.disk = new FakeDisk()
    if (!keepStore || !this.id || this.role === 'leaf') {
      this.id = base58btc.baseEncode(concat([PEER_ID_PREFIX, this.#chance.bytes(32)]))
    }
    const {
      skewMs = 0,
      hardNat,
      networkKey,
      join,
      access,
      nat,
      pins = { quota: 0 },
      bucket,
      ...peerOptions
    } = this.options as GatewayOptions
    const settings = readSettings(peerOptions)
    const clock = this.#clock(skewMs)
    const life = this.#life
    const crypto = { ...this.#world.crypto, randomBytes: (length: number) => this.#chance.bytes(length) }
    this.transportLayer = new FakeTransportLayer(this.#world.network, {
      peerId: this.id,
      host: this.host,
      listens: this.role === 'gateway',
      hardNat,
      transports: settings.transports.filter((name) => settings.direct || name !== 'webrtc'),
    })
    const platform = {
      clock,
      crypto,
      log: this.#world.logOf(this.name),
      openStore: async () => this.disk.open(),
      openTransport: async () => this.transportLayer,
    }
    if (this.role === 'leaf') this.engine = await startLeafEngine(platform, settings)
    else {
      const cluster = networkKey === false ? undefined : this.#cluster(networkKey, join, clock, crypto)
      const parts = {
        access: gatewayAccess(access),
        nat: gatewayNat(nat),
        limits: access?.limits,
        cluster,
        bucket:
          bucket?.connect(clock, () => !this.running && !life.over) ?? this.disk.openBucket(() => !life.over),
        pins,
      }
      this.attempted = false
      this.engine = await startGatewayEngine(platform, settings, parts)
      void this.engine.cluster.joined.then(() => (this.attempted = true))
    }
    this.peer = peerOf(this.engine)
    this.running = true
    return this
  }

  /**
   * As `kill -9`: its connections are reset, and its calls never settle. With `silent`, as a power cut:
   * the others find out only by their timeouts.
   */
  crash({ silent = false } = {}): void {
    this.running = false
    this.#life.over = true
    this.disk.detach()
    this.transportLayer.crash(silent)
  }

  /** Stops in good order. The clock must be moving. */
  async stop(): Promise<void> {
    this.running = false
    await this.peer.stop()
  }

  #clock(skewMs: number): Clock {
    const { clock } = this.#world.network
    const life = { over: false }
    this.#life = life
    return {
      now: () => clock.now() + skewMs,
      elapsedMs: () => clock.elapsedMs(),
      after: (delayMs, fn) => (life.over ? () => {} : clock.after(delayMs, () => life.over || fn())),
      random: () => this.#chance.random(),
    }
  }

  #cluster(
    networkKey: string,
    join: readonly string[],
    clock: Clock,
    crypto: Crypto,
  ): GatewayParts['cluster'] {
    return {
      secret: createHash('sha256').update(networkKey).digest(),
      join,
      addresses: [this.address],
      openDht: (host) => {
        const members = this.#world.membersOf(networkKey)
        this.dht = new ModelDht({ network: this.#world.network, members, clock, crypto, host })
        return this.dht
      },
    }
  }
}
