import { expect, test } from 'vitest'
import { MAX_MEMBERS } from '#core/live/presence/protocol.ts'
import { Roster } from '#core/live/presence/roster.ts'

test('a full roster refuses a newcomer, still follows its members, and takes one when another has left', () => {
  const roster = new Roster({ take: () => () => {} }, () => {})
  const link = { direction: 'up', session: { peerId: 'gateway' } }
  const add = (n, timestamp = 1) => roster.add(link, { peerId: `${n}`, timestamp }, 0)
  for (let n = 0; n < MAX_MEMBERS; n++) add(n)
  expect(() => add('late')).toThrow(expect.objectContaining({ code: 'RATE_LIMITED' }))
  add(1, 2)
  roster.remove(link, '0')
  add('late')
  expect([roster.members.size, roster.members.get('1').message.timestamp]).toEqual([MAX_MEMBERS, 2])
})
