// The one request that can also be made without libp2p: a read, by a POST of JSON. It is a POST so that the token
// is in no URL and in no header, which would cost a preflight, and so that no cache on the way outlives a block.
// The reply is the bytes, or 204 if only the wire can answer.

export const READ_PATH = '/read'
/** Stands for the peer id of a gateway that answers in this way. */
export const OVER_HTTP = 'http'
/** In a reply: the user that the token names, percent-encoded. */
export const USER_HEADER = 'seedmesh-user'

/** A blob's manifest or one of its chunks, or a snapshot of a doc or log. */
export interface HttpRead {
  key: string
  chunk?: number | undefined
  /** Of a log: only its newest so many entries. */
  last?: number | undefined
  /** Of a doc or log: only the updates with a later timestamp. */
  after?: number | undefined
}

export interface HttpReadBody extends HttpRead {
  version: number
  token?: string | undefined
  /** The peer id that the gateway's address names. Another gateway refuses. */
  gateway?: string | undefined
}
