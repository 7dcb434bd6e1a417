import { PRESENCE } from '#core/live/presence/protocol.ts'

/** The presence values that a handle shows, in a fixed order. */
export const seen = (doc) => doc.presence.others.map((it) => it.value).sort()

/** Notes the presence requests that a node sends, and lets a test change them or send more. */
export function spy(node) {
  const { wire } = node.engine
  const request = wire.request.bind(wire)
  const it = {
    sent: [],
    alter: (message) => message,
    /** Sends other signals in the session of the last request. */
    send(signals) {
      const { to, key, session } = it.sent.at(-1)
      return request(to, PRESENCE, { key, session, listen: true, messages: signals })
    },
    signals: () => it.sent.flatMap((message) => message.messages),
  }
  wire.request = (to, method, message, options) => {
    if (method !== PRESENCE) return request(to, method, message, options)
    it.sent.push({ to, ...message })
    return request(to, method, it.alter(message), options)
  }
  return it
}
