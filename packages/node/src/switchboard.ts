import type { SwitchboardInit } from '#core/platform.ts'
import { type Libp2pExtras, mergeExtras } from '#core/pool/libp2p/extras.ts'
import { createSwitchboard } from '#core/pool/libp2p/switchboard.ts'
import type { Switchboard } from '#core/pool/link.ts'
import { loadIdentity } from './identity.ts'
import { socketExtras } from './sockets.ts'

export async function openSwitchboard(init: SwitchboardInit, extras?: Libp2pExtras): Promise<Switchboard> {
  return createSwitchboard(init, {
    privateKey: await loadIdentity(init.records),
    extras: mergeExtras(socketExtras(init.settings), extras),
  })
}
