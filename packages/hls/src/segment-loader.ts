import type {
  FragmentLoaderContext,
  HlsConfig,
  Loader,
  LoaderCallbacks,
  LoaderConfiguration,
  LoaderStats,
} from 'hls.js'
import type { Peer } from 'seedmesh'
import { Deadlines, type Playback } from './deadlines.ts'

type Context = FragmentLoaderContext
type Callbacks = LoaderCallbacks<Context>

/** What lasts from one segment to the next. hls.js makes a loader for each. */
interface Track {
  deadlines: Deadlines
  /** In bytes a millisecond, of the last segment that had no time to spare. */
  rate: number
}

/** A buffer does not end at quite the time at which its playlist starts the next segment. */
const MAX_GAP_SECONDS = 1

/** By a player's configuration, and then by the kind of track. */
const tracks = new WeakMap<HlsConfig, Record<string, Track>>()

/** Loads one segment. A request that needs more than its URL is left to the player's own loader. */
export class SegmentLoader implements Loader<Context> {
  context: Context | null = null
  readonly stats: LoaderStats
  readonly #peer: Pick<Peer, 'fetch'>
  readonly #config: HlsConfig
  readonly #stock: Loader<Context>
  readonly #ended = new AbortController()
  /** Set while a load of our own is under way. */
  #callbacks: Callbacks | undefined

  constructor(peer: Pick<Peer, 'fetch'>, config: HlsConfig) {
    this.#peer = peer
    this.#config = config
    this.#stock = new config.loader(config) as Loader<Context>
    this.stats = this.#stock.stats
  }

  load(context: Context, options: LoaderConfiguration, callbacks: Callbacks): void {
    this.context = context
    const { xhrSetup, fetchSetup } = this.#config
    if (xhrSetup || fetchSetup || context.rangeEnd || Object.keys(context.headers ?? {}).length > 0) {
      this.#stock.load(context, options, callbacks)
      return
    }
    const { stats } = this
    this.#callbacks = callbacks
    const timedOut = (): void => this.#end()?.onTimeout(stats, context, null)
    const timer = setTimeout(timedOut, options.loadPolicy.maxLoadTimeMs)
    this.#fetch(context, options)
      .finally(() => clearTimeout(timer))
      .then(
        ({ response, data }) => {
          const { url, status: code, statusText: text } = response
          if (!response.ok) return this.#end()?.onError({ code, text }, context, response, stats)
          this.#callbacks?.onProgress?.(stats, context, data, response)
          this.#end()?.onSuccess({ url, data, code }, stats, context, response)
        },
        (error) => {
          if (error?.code === 'TIMEOUT') timedOut()
          else this.#end()?.onError({ code: 0, text: String(error?.message) }, context, null, stats)
        },
      )
  }

  abort(): void {
    const callbacks = this.#end()
    if (callbacks) this.stats.aborted = true
    else this.#stock.abort()
    callbacks?.onAbort?.(this.stats, this.context as Context, null)
  }

  destroy(): void {
    this.#end()
    this.#stock.destroy()
  }

  /** Returns the callbacks, the first time only. */
  #end(): Callbacks | undefined {
    const callbacks = this.#callbacks
    this.#callbacks = undefined
    this.#ended.abort()
    return callbacks
  }

  async #fetch(
    { url, frag, part }: Context,
    { loadPolicy }: LoaderConfiguration,
  ): Promise<{ response: Response; data: ArrayBuffer }> {
    const { stats } = this
    const startMs = performance.now()
    stats.loading.start = startMs
    const track = this.#track(frag.type)
    const { start, duration } = part ?? frag
    const span = { startMs: 1000 * start, lengthMs: 1000 * duration }
    const turn =
      frag.sn === 'initSegment' ? undefined : track.deadlines.begin(span, startMs, playbackAt(start))
    const dueInMs = turn?.dueInMs ?? 0
    const isLate = (): boolean => performance.now() - startMs > dueInMs
    // hls.js gives up a segment that comes slowly, which one that waits for other viewers must not seem to do.
    const progress = (bytes: number): void => {
      if (!isLate()) return
      stats.loading.first ||= performance.now()
      stats.loaded = bytes
    }
    const response = await this.#peer.fetch(url, {
      signal: this.#ended.signal,
      timeoutMs: dueInMs + (loadPolicy.maxTimeToFirstByteMs || Number.POSITIVE_INFINITY),
      dueInMs,
      onProgress: ({ bytes }) => progress(bytes),
    })
    stats.loading.first ||= performance.now()
    stats.total = Number(response.headers.get('content-length'))
    const data = await read(response, progress)
    const endMs = performance.now()
    stats.loading.end = endMs
    stats.loaded = stats.total = data.byteLength
    if (!response.ok || !turn) return { response, data }
    turn.loaded(endMs)
    // hls.js picks its rendition by how long segments take. Time that was spent by choice says nothing of the link.
    if (dueInMs === 0) track.rate = data.byteLength / (endMs - startMs)
    else {
      const lateMs = Math.max(0, endMs - startMs - dueInMs)
      stats.loading.start = stats.loading.first = Math.max(
        startMs,
        endMs - lateMs - data.byteLength / track.rate,
      )
    }
    return { response, data }
  }

  #track(type: string): Track {
    const byType = tracks.get(this.#config) ?? {}
    tracks.set(this.#config, byType)
    byType[type] ??= { deadlines: new Deadlines(), rate: 0 }
    return byType[type]
  }
}

async function read({ body }: Response, onProgress: (bytes: number) => void): Promise<ArrayBuffer> {
  let bytes = 0
  const count = new TransformStream<Uint8Array, Uint8Array>({
    transform(part, controller) {
      bytes += part.length
      onProgress(bytes)
      controller.enqueue(part)
    },
  })
  return new Response(body?.pipeThrough(count)).arrayBuffer()
}

/** A loader is not told its media element, so this looks for one whose buffer ends at `start`, in seconds. */
function playbackAt(start: number): Playback | undefined {
  for (const {
    buffered,
    currentTime,
    playbackRate,
  } of globalThis.document?.querySelectorAll<HTMLMediaElement>('video, audio') ?? []) {
    for (let i = 0; i < buffered.length; i++) {
      if (Math.abs(buffered.end(i) - start) > MAX_GAP_SECONDS) continue
      const isInside = currentTime >= buffered.start(i) - MAX_GAP_SECONDS
      return {
        bufferMs: isInside ? 1000 * Math.max(0, start - currentTime) : 0,
        speed: Math.max(1, playbackRate),
      }
    }
  }
  return undefined
}
