import { setTimeout } from 'node:timers/promises'
import type { Ended } from '#core/pins/gateway/gateway-pins.pb.ts'
import { ERASE_USER, LIST_USERS } from '#core/pins/gateway/protocol.ts'
import { progressBar } from '../progress-bar.ts'
import type { AskGateway } from './operator.ts'

const POLL_MS = 500

/** Erases a user. On a terminal it shows the user's charges fall, as the pins end. */
export async function eraseUser(ask: AskGateway, user: string): Promise<Ended> {
  if (!process.stderr.isTTY) return ask(ERASE_USER, { user })
  const usedBytes = async (): Promise<number> =>
    (await ask(LIST_USERS, {})).users.find((it) => it.user === user)?.used ?? 0
  const totalBytes = await usedBytes()
  const erasing = ask(ERASE_USER, { user })
  const ended = Promise.allSettled([erasing])
  const bar = progressBar()
  try {
    for (let leftBytes = totalBytes; leftBytes > 0; leftBytes = await usedBytes()) {
      bar.update({ bytes: Math.max(0, totalBytes - leftBytes), totalBytes })
      if (await Promise.race([ended, setTimeout(POLL_MS, false)])) return erasing
    }
  } finally {
    bar.end()
  }
  if (totalBytes > 0)
    console.error('The pins have ended. Waiting for the data to leave the disks and the bucket.')
  return erasing
}
