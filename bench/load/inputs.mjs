import { createCipheriv, createHash } from 'node:crypto'

export const MIB = 2 ** 20

/** Leaves that talk to their gateway alone, so that it carries all of the load. */
export const leafOf = (url) => ({ gateways: url, transports: ['websocket', 'relay'], direct: false })

/** The same name gives the same bytes, so what was written need not be kept to be checked. */
export function bytesOf(name, length) {
  const key = createHash('sha256').update(name).digest()
  return createCipheriv('aes-256-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length))
}

/** A whole number below `count`, fixed by the name. */
export function draw(name, count) {
  return bytesOf(name, 4).readUInt32BE() % count
}

export function mib(bytes) {
  return `${(bytes / MIB).toFixed(1)} MiB`
}
