import { withDeadline } from '../../base/async/deadline.ts'
import { SingleFlight } from '../../base/async/single-flight.ts'
import type { Context } from '../../base/context.ts'
import { LruMap } from '../../base/lru-map.ts'

/** How long another gateway's answer is used before it is asked again. */
const FRESH_MS = 30_000
/** A write waits no longer for an answer: data matters more than its quota. */
const ASK_MS = 2000
const MAX_REMEMBERED = 16_384

interface Question<T> {
  ask(signal: AbortSignal): Promise<T>
  /** Whether a remembered answer will do. */
  suffices?(answer: T): boolean
  /** Stands for an answer that does not come. */
  fallback: T
}

/** What other gateways have said lately, so that not every write waits for one of them. */
export class RecentAnswers<T> {
  readonly #context: Context
  readonly #answers = new LruMap<string, { answer: T; atMs: number }>(MAX_REMEMBERED)
  readonly #asking = new SingleFlight<T>()

  constructor(context: Context) {
    this.#context = context
  }

  peek(name: string): T | undefined {
    const known = this.#answers.get(name)
    return known && this.#context.clock.elapsedMs() - known.atMs < FRESH_MS ? known.answer : undefined
  }

  set(name: string, answer: T): T {
    this.#answers.set(name, { answer, atMs: this.#context.clock.elapsedMs() })
    return answer
  }

  get(name: string, { ask, suffices = () => true, fallback }: Question<T>): T | Promise<T> {
    const known = this.peek(name)
    if (known !== undefined && suffices(known)) return known
    const context = this.#context
    return this.#asking
      .join(name, context.stopping, async () =>
        this.set(name, await withDeadline(context, 'Asking a home', ASK_MS, ask)),
      )
      .catch(() => known ?? fallback)
  }
}
