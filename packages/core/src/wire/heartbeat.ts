import { type Clock, every } from '../base/clock.ts'
import type { Caller } from './contract.ts'

const HEARTBEAT_MS = 1000

/** Sends progress frames while `work` runs, so that the caller can tell a busy peer from a dead one. */
export function withHeartbeat<T>(
  clock: Clock,
  caller: Pick<Caller, 'progress'>,
  work: Promise<T>,
): Promise<T> {
  return work.finally(every(clock, HEARTBEAT_MS, () => caller.progress()))
}
