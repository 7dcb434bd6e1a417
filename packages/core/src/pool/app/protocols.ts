import { invalidArgument } from '../../base/errors.ts'

const MAX_PROTOCOL_LENGTH = 256

export function checkProtocol(protocol: unknown): void {
  if (typeof protocol === 'string' && protocol !== '' && protocol.length <= MAX_PROTOCOL_LENGTH) return
  throw invalidArgument(`A protocol is a name of up to ${MAX_PROTOCOL_LENGTH} characters, such as "/chat/1".`)
}

/** Checks the arguments of `network.handle`. */
export function checkHandler(
  protocol: string,
  fn: unknown,
  handled: { has(protocol: string): boolean },
): void {
  checkProtocol(protocol)
  if (typeof fn !== 'function') throw invalidArgument('handle takes a protocol and a function.')
  if (handled.has(protocol)) {
    throw invalidArgument(`"${protocol}" is handled already. Call the function that handle() returned first.`)
  }
}
