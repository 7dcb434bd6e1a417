import { expect, test } from 'vitest'
import { CheckedSignalling } from '#core/nat/leaf/signalling.ts'
import { SignallingMessage } from '#core/nat/nat.pb.ts'

const candidateAt = (host) => `candidate:1 1 udp 1 ${host} 5000 typ host`

function frame(type, data) {
  const body = SignallingMessage.encode({ type, data })
  return [...(body.length < 128 ? [body.length] : [(body.length & 127) | 128, body.length >> 7]), ...body]
}

function open(candidatesDue) {
  const [written, read] = [[], []]
  const inner = {
    listen: (listener) => Object.assign(inner, listener),
    write: (parts) => written.push(...parts),
  }
  const signalling = new CheckedSignalling(inner, false, candidatesDue)
  signalling.listen({
    data: (bytes) => read.push(SignallingMessage.decode(bytes.subarray(bytes[0] < 128 ? 1 : 2)).data),
  })
  return { signalling, written, read, arrive: (bytes) => inner.data(Uint8Array.from(bytes)) }
}

test('ICE is given no loopback candidate, none inside an SDP, and at most 32', () => {
  const { read, arrive } = open()
  const sdp = `v=0\r\na=${candidateAt('127.0.0.1')}\r\na=x:${'x'.repeat(200)}\r\n`
  const hosts = ['127.0.0.1', ...Array(40).fill('192.168.1.2')]
  const candidates = hosts.flatMap((host) =>
    frame(2, JSON.stringify({ candidate: `a=${candidateAt(host)}` })),
  )
  for (const byte of [...frame(0, sdp), ...candidates]) arrive([byte])
  expect(read.join()).not.toContain('127.0.0.1')
  expect(read.slice(1).map((it) => JSON.parse(it).candidate)).toEqual(
    Array(31).fill(candidateAt('192.168.1.2')),
  )
})

test("the offerer's candidates wait for the answer", () => {
  const { signalling, written, arrive } = open()
  for (const message of ['offer', 'candidate']) signalling.write([message])
  expect(written).toEqual(['offer'])
  arrive(frame(1, 'v=0'))
  signalling.write(['another'])
  expect(written).toEqual(['offer', 'candidate', 'another'])
})

test("a foreign offerer's candidates are held, and its offer is not", async () => {
  const due = Promise.withResolvers()
  const { read, arrive } = open(due.promise)
  arrive([...frame(0, 'v=0'), ...frame(2, JSON.stringify({ candidate: candidateAt('192.168.1.2') }))])
  expect(read).toHaveLength(1)
  due.resolve()
  await due.promise
  expect(read).toHaveLength(2)
})

test('a handshake without end is refused', () => {
  expect(() => open().arrive([0xff, 0xff, 0x7f, ...Array(90_000).fill(0)])).toThrow('too long')
})
