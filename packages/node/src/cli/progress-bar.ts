import { formatSize } from '#core/base/sizes.ts'

export interface Progress {
  bytes: number
  totalBytes?: number | undefined
}

/** One line on a terminal's standard error. Anywhere else it writes nothing. */
export interface ProgressBar {
  update(progress: Progress): void
  /** Erases the line. */
  end(): void
}

const REDRAW_MS = 100
const ERASE_LINE = '\r\x1b[K'
const MAX_BAR_COLUMNS = 30

export function progressBar(wanted = true): ProgressBar {
  const terminal = process.stderr
  let shown = wanted && terminal.isTTY && process.env.TERM !== 'dumb'
  let startMs: number | undefined
  let drawnAtMs: number | undefined
  return {
    update(progress) {
      const nowMs = performance.now()
      startMs ??= nowMs
      if (!shown || (drawnAtMs !== undefined && nowMs - drawnAtMs < REDRAW_MS)) return
      drawnAtMs = nowMs
      terminal.write(ERASE_LINE + progressLine(progress, nowMs - startMs, terminal.columns || 80))
    },
    end() {
      if (shown && drawnAtMs !== undefined) terminal.write(ERASE_LINE)
      shown = false
    },
  }
}

/** Always narrower than the terminal: a line that wrapped could not be erased. */
export function progressLine({ bytes, totalBytes }: Progress, elapsedMs: number, columns: number): string {
  // The first pieces arrive in a burst, which says nothing of the rate.
  const rate = elapsedMs >= 500 ? (bytes * 1000) / elapsedMs : 0
  const speed = rate > 0 ? `  ${formatSize(rate)}/s` : ''
  if (!totalBytes) return `${formatSize(bytes)}${speed}`.slice(0, columns - 1)

  const share = Math.min(1, bytes / totalBytes)
  const left = rate > 0 && share < 1 ? `  ${formatDuration((totalBytes - bytes) / rate)} left` : ''
  const percent = `${Math.floor(share * 100)}%`.padStart(4)
  const figures = `${percent}  ${formatSize(bytes)} of ${formatSize(totalBytes)}${speed}${left}`
  // Sized by the terminal alone, so that the bar does not jump as the figures change.
  const width = Math.min(MAX_BAR_COLUMNS, columns - 60)
  const bar = width >= 10 ? `[${'#'.repeat(Math.floor(share * width)).padEnd(width, '-')}] ` : ''
  return (bar + figures).slice(0, columns - 1)
}

function formatDuration(seconds: number): string {
  if (seconds < 100) return `${Math.ceil(seconds)} s`
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`
}
