import { startLeafEngine } from '#core/leaf.ts'
import { peerOf } from '#core/peer.ts'
import { readSettings } from '#core/settings.ts'
import { nodePlatform } from '../../src/platform.ts'
import { defer } from '../support/index.ts'

/** A leaf with its layers in reach, for a test that makes it misbehave or speaks the protocol itself. */
export async function leafWithEngine(gateway, options = {}) {
  const engine = await startLeafEngine(nodePlatform(), readSettings({ gateways: gateway?.url, ...options }))
  const peer = peerOf(engine)
  defer(() => peer.stop())
  if (gateway) await engine.gateways.whenJoined(engine.context.stopping)
  return { peer, engine }
}
