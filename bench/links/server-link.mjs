// The server of scripts/linklab, as seen from inside.
import { readFileSync } from 'node:fs'

export const SERVER_IP = '198.18.0.1'

/** By the kernel's count, so with the headers of every layer, and the same for all contestants. */
export const sentBytes = () =>
  Number(/eth0:(?:\s*\d+){8}\s+(\d+)/.exec(readFileSync('/proc/net/dev', 'utf8'))[1])
