// The entry of seedmesh-worker.js. A service worker has no WebRTC, so it runs no peer: it pulls each response
// from the page that made the URL. It keeps no state, and answers only its own URLs and messages, and it
// leaves installing and updating alone, so that an app can import it into a worker of its own.
import { type BodyPart, type Head, type ToPage, type ToWorker, URL_MARK } from './protocol.ts'

// As much of a service worker's types as is used here. TypeScript's own cannot be loaded beside the DOM's.
interface Client {
  id: string
  postMessage(message: ToPage, transfer: Transferable[]): void
}
interface WorkerEvent extends Event {
  request: Request
  respondWith(response: Promise<Response>): void
  data?: Partial<ToWorker> | null
  source: Client
  ports: MessagePort[]
  waitUntil(work: Promise<unknown>): void
}
declare const clients: { get(id: string): Promise<Client | undefined>; claim(): Promise<void> }
declare function addEventListener(type: 'fetch' | 'message', listener: (event: WorkerEvent) => void): void

const OUR_PATH = new RegExp(`/${URL_MARK}/([^/]*)/?([^/]*)/?(.*)`)
/** A port does not say that its other end has gone, so the page is looked for this often. */
const CHECK_PAGE_MS = 2000
/** The types that a tab shows in place of its page, but for media, which a player asks for again by ranges. */
const SHOWN_TYPE = /^(image\/|text\/|application\/(pdf|[^;]*(json|xml)(;|$)))/i
const PAGE_GONE = 'The page that made this URL has been closed or reloaded.'

addEventListener('message', (event) => {
  if (!event.data?.seedmesh) return
  event.stopImmediatePropagation()
  if (event.data.seedmesh !== 'hello') return
  // On a first visit, and after a hard reload, the page has no controller until it is claimed.
  event.waitUntil(clients.claim().then(() => event.ports[0]?.postMessage(event.source.id)))
})

addEventListener('fetch', (event) => {
  const { origin, pathname } = new URL(event.request.url)
  const [isOurs, clientId = '', token = '', path = ''] = OUR_PATH.exec(pathname) ?? []
  if (origin === location.origin && isOurs) event.respondWith(respond(event.request, clientId, token, path))
})

async function respond(request: Request, clientId: string, token: string, path: string): Promise<Response> {
  const { port1: port, port2 } = new MessageChannel()
  const next = <T>(ifGone: T): Promise<T> =>
    new Promise((resolve) => {
      const settle = (answer: T): void => {
        clearInterval(timer)
        resolve(answer)
      }
      const timer = setInterval(async () => (await clients.get(clientId)) || settle(ifGone), CHECK_PAGE_MS)
      port.onmessage = ({ data }) => settle(data)
      stopWaiting = () => settle(ifGone)
    })
  let stopWaiting = (): void => {}
  const end = (): void => {
    port.postMessage(false)
    port.close()
    stopWaiting()
  }

  const page = await clients.get(clientId)
  const range = request.headers.get('range') ?? undefined
  const isMedia = request.destination === 'video' || request.destination === 'audio'
  page?.postMessage({ seedmesh: 'request', token, path, range, isMedia }, [port2])
  const gone: Head = { status: 404, text: PAGE_GONE }
  const { text, ...head } = page ? await next(gone) : gone
  if (text !== undefined || request.method === 'HEAD') {
    end()
    return new Response(text, head)
  }
  const pull = async (controller: ReadableStreamDefaultController): Promise<void> => {
    port.postMessage(true)
    const part = await next<BodyPart>(PAGE_GONE)
    if (part instanceof Uint8Array) return controller.enqueue(part)
    end()
    if (part === null) controller.close()
    else controller.error(new Error(part))
  }
  const response = new Response(new ReadableStream({ pull, cancel: end }), head)
  const { 'content-type': type = '', 'content-disposition': isDownload } = head.headers ?? {}
  if (request.destination !== 'document' || isDownload || !SHOWN_TYPE.test(type)) return response
  // A link may lead the very page that has the bytes away. That page lives until it is answered, so read all first.
  return new Response(await response.blob(), head)
}
