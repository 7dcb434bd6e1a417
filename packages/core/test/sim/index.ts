// A deterministic simulation for tests: real engines (node.ts) on a fake clock, network, transport and disk,
// all driven by one seed.

import type { Log } from '#core/base/context.ts'
import type { Crypto } from '#core/base/crypto.ts'
import { Chance } from './chance.ts'
import { FakeClock } from './clock.ts'
import { cheapCrypto } from './crypto.ts'
import type { ModelDht } from './dht.ts'
import { type Conditions, FakeNetwork } from './network.ts'
import { type GatewayOptions, type NodeOptions, SimNode, type Surroundings } from './node.ts'

export { Chance, FakeClock, SimNode }

export interface SimulationOptions extends Partial<Conditions> {
  seed?: number
  crypto?: Crypto
  /** Prints the log of every node whose name matches, debug lines too. */
  trace?: RegExp
}

/**
 * Real engines on a fake clock and network. Nothing happens unless the clock is moved, and one seed
 * always gives the same run. It holds no real timer or socket, so it needs no cleaning up.
 */
export class Simulation implements Surroundings {
  readonly seed: number
  readonly clock: FakeClock
  readonly network: FakeNetwork
  readonly crypto: Crypto
  /** For the test's own choices. */
  readonly chance: Chance
  readonly nodes: SimNode[] = []
  readonly warnings: { node: string; message: string; fields: object }[] = []
  readonly #forNodes: Chance
  readonly #members = new Map<string, Map<string, ModelDht>>()
  readonly #trace: RegExp | undefined

  constructor({
    seed = 1,
    delayMs = [5, 20],
    loss = 0,
    crypto = cheapCrypto,
    trace,
  }: SimulationOptions = {}) {
    const root = new Chance(seed)
    this.seed = seed
    this.clock = new FakeClock(seed)
    this.network = new FakeNetwork(this.clock, root.fork(), { delayMs, loss })
    this.crypto = crypto
    this.chance = root.fork()
    this.#forNodes = root.fork()
    this.#trace = trace
  }

  /** Those that are running. */
  get gateways(): SimNode[] {
    return this.nodes.filter((it) => it.running && it.role === 'gateway')
  }

  get leaves(): SimNode[] {
    return this.nodes.filter((it) => it.running && it.role === 'leaf')
  }

  /** Starts a gateway, without moving the clock. By default it joins one of the running gateways. */
  addGateway(options: Partial<GatewayOptions> = {}): Promise<SimNode> {
    const { networkKey = 'simulated' } = options
    const joined = this.gateways.filter((it) => it.attempted)
    const others = joined.length > 0 ? joined : this.gateways
    const join = others.length > 0 ? [this.#forNodes.pick(others).address] : []
    return this.#add('gateway', { join, ...options, networkKey })
  }

  /** Starts a leaf, without moving the clock. */
  addLeaf(gateways: SimNode | readonly SimNode[], options: NodeOptions = {}): Promise<SimNode> {
    return this.#add('leaf', { gateways: [gateways].flat().map((it) => it.address), ...options })
  }

  /** Starts gateways, and moves the clock until they have joined and found their neighbours. */
  async startGateways(count: number, options: Partial<GatewayOptions> = {}): Promise<SimNode[]> {
    const started: SimNode[] = []
    while (started.length < count) {
      // The network doubles at each step, so that many joins overlap.
      const wave = Math.min(count - started.length, this.gateways.length || 1)
      for (let i = 0; i < wave; i++) started.push(await this.addGateway(options))
      while (!started.every((it) => it.attempted)) await this.clock.advance(100)
    }
    await this.clock.advance(5000 + 50 * this.network.conditions.delayMs[1])
    return started
  }

  /** Starts a leaf, and moves the clock until it is online. */
  async startLeaf(gateways: SimNode | readonly SimNode[], options: NodeOptions = {}): Promise<SimNode> {
    const leaf = await this.addLeaf(gateways, options)
    await this.clock.until(() => leaf.engine.gateways.joined().length > 0)
    return leaf
  }

  /** Moves the clock until the promise settles. */
  run<T>(promise: Promise<T>, limitMs?: number): Promise<T> {
    return this.clock.run(promise, limitMs)
  }

  /** Cuts these nodes off from all others, silently. Returns a function that heals the cut. */
  partition(nodes: readonly SimNode[]): () => void {
    return this.network.partition(nodes.map((it) => it.host))
  }

  membersOf(networkKey: string): Map<string, ModelDht> {
    const members = this.#members.get(networkKey) ?? new Map()
    this.#members.set(networkKey, members)
    return members
  }

  logOf(node: string): Log {
    const print = (fields: object, message: string): void => {
      if (!this.#trace?.test(node)) return
      const shown = JSON.stringify(fields, (_name, value) => (value instanceof Error ? value.message : value))
      console.log(`${(this.clock.elapsedMs() / 1000).toFixed(3)} ${node}: ${message} ${shown}`)
    }
    const warn = (fields: object, message: string): void => {
      this.warnings.push({ node, message, fields })
      print(fields, message)
    }
    return { debug: print, info: print, warn }
  }

  #add(role: string, options: NodeOptions | GatewayOptions): Promise<SimNode> {
    const index = this.nodes.length
    // Each in a /24 of its own, and public, so that no limit or scope rule lumps them together.
    const host = `11.${index >> 8}.${index & 255}.1`
    const node = new SimNode(this, this.#forNodes.fork(), `${role}-${index}`, host, options)
    this.nodes.push(node)
    return node.start()
  }
}
