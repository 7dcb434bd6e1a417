import { onAbort } from '#core/base/async/abort.ts'
import type { Settings } from '#core/settings.ts'
import { BROWSER_ADVICE, DialError } from '#core/transport/contract.ts'
import type { Libp2pConfig } from '#core/transport/libp2p/config.ts'
import { webSocketTransport } from '#core/transport/libp2p/patches/websockets.ts'
import { adviceOn, permissionFor } from './local-network.ts'

/** A socket hangs while the browser asks its user. The dial fails after this long, so that it can say why. */
const PROMPT_MS = 3000

/** The WebSocket transport, if it is switched on. */
export function socketConfig({ transports }: Settings): Libp2pConfig {
  const transport = webSocketTransport({
    connect,
    send(socket, message) {
      if (socket.readyState === socket.OPEN) socket.send(message.subarray() as Uint8Array<ArrayBuffer>)
    },
    terminate: (socket) => socket.close(),
  })
  return { transports: transports.includes('websocket') ? [transport] : [] }
}

async function connect(url: string, signal: AbortSignal): Promise<WebSocket> {
  let isForbidden = false
  const onViolation = (event: Event): void => {
    const { blockedURI, disposition } = event as SecurityPolicyViolationEvent
    isForbidden ||=
      disposition === 'enforce' && /^wss?:/.test(blockedURI) && new URL(url).href.startsWith(blockedURI)
  }
  addEventListener('securitypolicyviolation', onViolation)
  const permission = await permissionFor(url)
  try {
    signal.throwIfAborted()
    return await open(url, signal, () => permission?.state === 'prompt')
  } catch (error) {
    // The violation is reported in a task of its own, which may come after the socket's error.
    await new Promise((resolve) => setTimeout(resolve))
    const current = await permissionFor(url)
    if (error instanceof DialError)
      error.advice = isForbidden ? BROWSER_ADVICE.csp : current && adviceOn(current)
    throw error
  } finally {
    removeEventListener('securitypolicyviolation', onViolation)
  }
}

function open(url: string, signal: AbortSignal, isAsking: () => boolean): Promise<WebSocket> {
  return new Promise((resolve, reject) => {
    let socket: WebSocket
    try {
      socket = new WebSocket(url)
    } catch (error) {
      // Such as ws:// from an https page.
      throw new DialError('unsupported-transport', error)
    }
    const off = onAbort(signal, () => socket.close())
    const timer = setTimeout(() => isAsking() && socket.close(), PROMPT_MS)
    socket.binaryType = 'arraybuffer'
    socket.onerror = socket.onclose = () => {
      off()
      clearTimeout(timer)
      // A page is not told why, so that it cannot map the network that it runs in.
      reject(new DialError('refused'))
    }
    socket.onopen = () => {
      off()
      clearTimeout(timer)
      resolve(socket)
    }
  })
}
