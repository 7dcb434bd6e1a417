import { stage } from '../stage.ts'

export const CHAT = { name: 'chat', writers: 'anyone' }
export const values = (log) => log.entries.map((it) => it.value)
export const numbers = (from, to) => Array.from({ length: to - from }, (_, n) => from + n)
export const received = (node) => node.peer.status().traffic.gateway.received

/** The docs' stage, with short names for logs. */
export async function logStage(options = {}) {
  const it = await stage(options)
  const open = (node, target = CHAT, given = undefined) => it.run(node.peer.openLog(target, given))
  return {
    ...it,
    open,
    /** A new leaf, with a log open. */
    async member(target = CHAT, given = undefined, { at = it.gateway, ...leafOptions } = {}) {
      const node = await it.leaf(leafOptions, at)
      return [await open(node, target, given), node]
    },
    /** Appends, waits for the acknowledgement, and resolves to the ids. */
    async commit(log, ...entries) {
      const ids = await it.run(Promise.all(entries.map((value) => log.append(value))))
      await it.run(log.flush())
      return ids
    },
  }
}

/** Counts the bytes that a node reads from its store from now on. */
export function countReads(node) {
  const { cache } = node.engine
  const read = cache.read.bind(cache)
  const count = { bytes: 0 }
  cache.read = async (...args) => {
    const bytes = await read(...args)
    count.bytes += bytes?.length ?? 0
    return bytes
  }
  return count
}

/** Looks in the stored bytes, so as not to rely on the code under test. */
export async function stores(node, key, text) {
  const { cache } = node.engine
  const parts = await Promise.all([...(await cache.parts(key)).keys()].map((it) => cache.read(key, it)))
  return parts.some((bytes) => Buffer.from(bytes).includes(text))
}
