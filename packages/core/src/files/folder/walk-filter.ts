import type { Log } from '../../base/context.ts'

/** The directory in which a peer on disk keeps its store. */
export const STORE_NAME = 'seedmesh-store'

const REASONS = {
  hidden: 'To take names that start with a dot, pass { all: true }, or --all to the command',
  store: "What Seedmesh stores holds a peer's private keys, so it is never put",
  special: 'Symbolic links, pipes and devices in a directory are never put',
}
const MAX_SHOWN = 5

/** Decides what a walk of a directory leaves out, such as `.env` and `.git`, and remembers it for a warning. */
export class WalkFilter {
  readonly #all: boolean
  readonly #leftOut = new Map<keyof typeof REASONS, Set<string>>()

  constructor(all: boolean) {
    this.#all = all
  }

  /** Whether to take a file or a directory that a walk has found. */
  admits(name: string, path: string): boolean {
    if (name === STORE_NAME) return this.leaveOut(path, 'store')
    const isHidden = name.startsWith('.') && name !== '.well-known'
    return !isHidden || this.#all || this.leaveOut(path, 'hidden')
  }

  /** For a walk that the browser made. The first name is the user's own choice, so it may start with a dot. */
  admitsWalked(path: string): boolean {
    const names = path.split('/')
    return names.every(
      (name, depth) =>
        (depth === 0 && name !== STORE_NAME) || this.admits(name, names.slice(0, depth + 1).join('/')),
    )
  }

  leaveOut(path: string, reason: keyof typeof REASONS): false {
    this.#leftOut.set(reason, (this.#leftOut.get(reason) ?? new Set<string>()).add(path))
    return false
  }

  warn(log: Log): void {
    for (const [reason, paths] of this.#leftOut) {
      const shown = [...paths].sort().slice(0, MAX_SHOWN).join(', ')
      const more = paths.size > MAX_SHOWN ? ` and ${paths.size - MAX_SHOWN} more` : ''
      // The log may be a terminal, which obeys control characters.
      log.warn({}, `Left out ${shown.replace(/[\p{Cc}\p{Bidi_C}]/gu, '?')}${more}. ${REASONS[reason]}.`)
    }
  }
}
