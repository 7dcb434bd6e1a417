import type { Candidate } from '../../addresses/votes.ts'
import type { Cancel } from '../../base/clock.ts'
import type { LeafNatDeps } from '../deps.ts'
import { DIAL_BACK } from '../protocol.ts'

/** A forwarded port can close, or open, at any time. */
export const RETEST_MS = 5 * 60_000
/** The wait after a test with no outcome: the gateway was busy, or did not answer. */
const RETRY_MS = 30_000

interface Test {
  /** Undefined until a gateway has made the attempt. */
  reached?: boolean
  state: { kind: 'due' } | { kind: 'asking' } | { kind: 'waiting'; cancel: Cancel }
}

/** AutoNAT: asks a gateway that observes a candidate address to dial it back, and repeats the test. */
export class AutoNatClient {
  readonly #deps: LeafNatDeps
  readonly #onChange: () => void
  readonly #tests = new Map<string, Test>()

  constructor(deps: LeafNatDeps, onChange: () => void) {
    this.#deps = deps
    this.#onChange = onChange
  }

  wasReached(address: string): boolean {
    return this.#tests.get(address)?.reached === true
  }

  /** Whether an address still waits for the outcome of its first test. */
  isTesting(): boolean {
    return [...this.#tests.values()].some(isFirstTry)
  }

  /** The addresses whose test failed. A first test still running counts: a filtered port only times out. */
  unreached(): string[] {
    return [...this.#tests]
      .filter(([, test]) => test.reached === false || isFirstTry(test))
      .map(([address]) => address)
  }

  /** Forgets what is no longer a candidate, and if `mayAsk`, starts the tests that are due. */
  update(candidates: readonly Candidate[], mayAsk: boolean): void {
    for (const [address, { state }] of this.#tests) {
      if (candidates.some((it) => it.address === address)) continue
      if (state.kind === 'waiting') state.cancel()
      this.#tests.delete(address)
    }
    for (const candidate of candidates) {
      if (!candidate.listener || !mayAsk) continue
      const test = this.#tests.get(candidate.address) ?? { state: { kind: 'due' } }
      this.#tests.set(candidate.address, test)
      if (test.state.kind === 'due') void this.#ask(candidate, test)
    }
  }

  async #ask({ address, listener, observers }: Candidate, test: Test): Promise<void> {
    const { context, wire } = this.#deps
    test.state = { kind: 'asking' }
    let reached: boolean | undefined
    for (const observer of observers) {
      const reply = await wire
        .request(observer, DIAL_BACK, { listener }, { signal: context.stopping })
        .catch(() => {})
      reached = reply ? reply.reached : reached
      if (reached) break
    }
    if (this.#tests.get(address) !== test) return
    if (reached !== undefined) test.reached = reached
    const cancel = context.clock.after(reached === undefined ? RETRY_MS : RETEST_MS, () => {
      test.state = { kind: 'due' }
      this.#onChange()
    })
    test.state = { kind: 'waiting', cancel }
    this.#onChange()
  }
}

function isFirstTry({ reached, state }: Test): boolean {
  return reached === undefined && state.kind === 'asking'
}
