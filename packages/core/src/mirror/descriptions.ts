import { abortable } from '../base/async/abort.ts'
import { withDeadline } from '../base/async/deadline.ts'
import type { LeafLayers } from '../routing/deps.ts'
import type { Description } from './mirror.pb.ts'
import { isUnder } from './prefixes.ts'
import { DESCRIBE, LIST_PREFIXES } from './protocol.ts'

/** An answer that comes after the file has is still of use, to share the file. */
const DESCRIBE_MS = 30_000

export type DescriptionsDeps = Pick<LeafLayers, 'context' | 'gateways' | 'wire'>

/** Asks the gateway what a URL gives. No answer is remembered, so only the gateway judges what is still fresh. */
export class Descriptions {
  readonly #deps: DescriptionsDeps
  #prefixes: string[] | undefined
  #listing: Promise<unknown>

  constructor(deps: DescriptionsDeps) {
    this.#deps = deps
    this.#listing = this.#list()
    // A gateway that has restarted may mirror other places.
    deps.gateways.on('joined', () => {
      if (this.#prefixes) this.#listing = this.#list()
    })
  }

  /** False if it is known already that the gateway will not describe the URL. */
  mayDescribe(url: URL): boolean {
    const isInReach = this.#deps.gateways.statuses().some((it) => it.joined || !it.error)
    return isInReach && (!this.#prefixes || isUnder(this.#prefixes, url))
  }

  /** Resolves to undefined for a file that is not shared, and on any failure. */
  async describe(url: URL): Promise<Description | undefined> {
    const { context, gateways, wire } = this.#deps
    const ask = async (signal: AbortSignal): Promise<Description | undefined> => {
      await abortable(this.#listing, signal)
      if (!isUnder(this.#prefixes ?? [], url)) return undefined
      const file = await gateways.ask((id) => wire.request(id, DESCRIBE, { url: url.href }, { signal }), {
        signal,
        once: true,
      })
      return file.key ? file : undefined
    }
    return withDeadline(context, 'Describing a URL', DESCRIBE_MS, ask).catch(() => undefined)
  }

  async #list(): Promise<void> {
    const { context, gateways, wire } = this.#deps
    const signal = context.stopping
    const listed = gateways.ask((id) => wire.request(id, LIST_PREFIXES, {}, { signal }), { signal })
    this.#prefixes = await listed.then(
      ({ prefixes }) => prefixes,
      () => [],
    )
  }
}
