import { abortable, onAbort } from '../../base/async/abort.ts'
import type { Call } from '../../base/async/calls.ts'
import type { Cancel } from '../../base/clock.ts'
import type { Reading } from './reader.ts'

/** Ends the call of a stream that the app has dropped without cancelling it, and so frees what was read ahead. */
const dropped = new FinalizationRegistry<Cancel>((end) => end())

/** A reading as a Web Stream. It starts at the first read, and a slow reader is no timeout. */
export function toStream(
  begin: () => Call,
  open: (call: Call) => Promise<Reading>,
): ReadableStream<Uint8Array<ArrayBuffer>> {
  let call: Call | undefined
  let pieces: Reading['pieces'] | undefined
  let resume: Cancel | undefined
  let offAbort: Cancel | undefined
  // The peer holds every open call, and through it these closures. So none of them may hold the stream.
  let weakController: WeakRef<ReadableStreamDefaultController>
  const end = (): void => {
    dropped.unregister(end)
    offAbort?.()
    call?.end()
    pieces?.return().catch(() => {})
  }
  const fail = (reason: unknown): void => {
    weakController.deref()?.error(reason)
    end()
  }
  return new ReadableStream<Uint8Array<ArrayBuffer>>(
    {
      async pull(controller) {
        try {
          resume?.()
          if (!call) {
            call = begin()
            weakController = new WeakRef(controller)
            dropped.register(controller, end, end)
            offAbort = onAbort(call.signal, fail)
          }
          pieces ??= (await abortable(open(call), call.signal)).pieces
          const next = await pieces.next()
          if (next.done) {
            end()
            controller.close()
            return
          }
          resume = call.pause()
          controller.enqueue(new Uint8Array(next.value))
        } catch (error) {
          end()
          throw error
        }
      },
      cancel: end,
    },
    { highWaterMark: 0 },
  )
}
