// The messages between a page and the service worker. An app's worker may be older or newer than its pages,
// so they only ever gain fields. Each comes with a port for its answers.

/** A URL is the worker's scope, this, the id of the client that made it, a random token, and in a folder a path. */
export const URL_MARK = 'seedmesh-url'

/**
 * To the worker. `hello` makes it control the page, and is answered with the page's client id. `ping` only
 * keeps it running, since Firefox stops a worker in mid-response when it has had no event for a while.
 */
export interface ToWorker {
  seedmesh: 'hello' | 'ping'
}

/**
 * To the page. It answers with a `Head`, and then each `true` with the next bytes, or with null at the end,
 * or with the text of an error. `false` ends the request.
 */
export interface ToPage {
  seedmesh: 'request'
  token: string
  /** What follows the token and its slash, percent-encoded. Absent from a worker that knows no folders. */
  path?: string
  range: string | undefined
  /** Whether a `<video>` or an `<audio>` asks. */
  isMedia: boolean
}

export interface Head {
  status: number
  headers?: Record<string, string>
  /** The whole body of a failure. */
  text?: string
}

export type BodyPart = Uint8Array | null | string
