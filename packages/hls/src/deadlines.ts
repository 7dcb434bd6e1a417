/** Never spent on waiting for other viewers: this share of the fullest buffer so far, and at least this long. */
const RESERVE = { share: 0.25, leastMs: 1500 }
/** A segment may take this many times its own length: less while the player first fills its buffer, so that it grows. */
const LENGTHS = { filling: 0.6, filled: 2 }
/** A player that waits this long before it asks for the next segment has all that it wants, or all that there is. */
const IDLE_MS = 200
/** With this much, a player waits because its buffer is full, and asks again as soon as it is not, also after a pause. */
const FULL_MS = 25_000
/** Segments of two renditions do not start at quite the same time. */
const MAX_GAP_MS = 1000

/** A segment's place in the video. */
export interface Span {
  startMs: number
  lengthMs: number
}

/** What a media element shows of the player. */
export interface Playback {
  /** From its position to the segment. */
  bufferMs: number
  speed: number
}

/** Segments that have been loaded one after another. */
interface Run {
  /** Where in the video the last one ends. */
  endMs: number
  /** When it came, and how much video the player had then. */
  atMs: number
  bufferMs: number
  /** The most that the player has had as it asked for one. */
  fullestMs: number
  hasIdled: boolean
}

/**
 * Says how long each segment of one track may take. Where the media element is not found, this estimates the buffer:
 * what has been loaded in a row, less the time that has passed. After a seek out of the buffer, it is empty.
 */
export class Deadlines {
  #run: Run | undefined

  /** Call `loaded` when the segment has come. */
  begin(
    { startMs, lengthMs }: Span,
    nowMs: number,
    playback?: Playback,
  ): { dueInMs: number; loaded(atMs: number): void } {
    const run =
      this.#run && Math.abs(this.#run.endMs - startMs) < MAX_GAP_MS
        ? this.#run
        : { atMs: nowMs, bufferMs: 0, fullestMs: 0, hasIdled: false }
    const speed = playback?.speed ?? 1
    const idleMs = nowMs - run.atMs
    const bufferMs =
      playback?.bufferMs ?? Math.max(run.bufferMs - speed * idleMs, run.bufferMs >= FULL_MS ? FULL_MS : 0)
    const fullestMs = Math.max(bufferMs, Math.min(FULL_MS, run.fullestMs))
    const hasIdled = run.hasIdled || idleMs > IDLE_MS
    const mostMs = (hasIdled ? LENGTHS.filled : LENGTHS.filling) * lengthMs
    return {
      dueInMs:
        Math.max(0, Math.min(bufferMs - Math.max(RESERVE.leastMs, RESERVE.share * fullestMs), mostMs)) /
        speed,
      loaded: (atMs) => {
        const leftMs = Math.max(0, bufferMs - speed * (atMs - nowMs))
        this.#run = { endMs: startMs + lengthMs, atMs, bufferMs: leftMs + lengthMs, fullestMs, hasIdled }
      },
    }
  }
}
