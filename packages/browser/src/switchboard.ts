import type { SwitchboardInit } from '#core/platform.ts'
import { mergeExtras } from '#core/pool/libp2p/extras.ts'
import { createSwitchboard } from '#core/pool/libp2p/switchboard.ts'
import type { Switchboard } from '#core/pool/link.ts'
import { webCipher } from './record-cipher.ts'
import { withWebRtc } from './webrtc.ts'
import { socketExtras } from './websocket.ts'

/** Each tab is a peer of its own, so its identity is made afresh and never stored. */
export async function openSwitchboard(init: SwitchboardInit): Promise<Switchboard> {
  return withWebRtc(init, (tunnels) =>
    createSwitchboard(init, {
      cipher: webCipher(),
      extras: mergeExtras(tunnels, socketExtras(init.settings)),
    }),
  )
}
