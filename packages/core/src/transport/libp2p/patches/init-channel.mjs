// The one edit that the browser builds make to libp2p's source, as no member of it reaches this channel.
// It is JavaScript because scripts/build/ imports it uncompiled.

export const INITIATOR =
  /@libp2p[\\/]webrtc[\\/]dist[\\/]src[\\/]private-to-private[\\/]initiate-connection\.js$/

/**
 * The offerer closes its first channel as soon as it opens, and waits for that. Firefox misses the close of a
 * channel that it has not yet announced, so one handshake in thirty with it would hang. The channel stays open.
 */
export function keepInitChannel(source) {
  const edited = source.replace(/^ {8}channel\.close\(\);$[\s\S]*?'close', \{[\s\S]*?\}\);$/m, '')
  if (edited === source) throw new Error('@libp2p/webrtc has changed how it closes its first channel.')
  return edited
}
