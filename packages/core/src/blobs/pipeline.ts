import { IN_FLIGHT } from '../wire/limits.ts'

/** Chunks that one transfer has under way, which bounds its memory. */
export const WINDOW_CHUNKS = IN_FLIGHT.bulk

/** Gives `work(item)` for each item in order, with up to `width` of them under way. */
export async function* inOrder<Item, Result>(
  items: Iterable<Item> | AsyncIterable<Item>,
  work: (item: Item) => Promise<Result>,
  width: number = WINDOW_CHUNKS,
): AsyncGenerator<Result, void> {
  const underWay: Promise<Result>[] = []
  for await (const item of items) {
    const result = work(item)
    // A failure is thrown when its turn comes, and may never be looked at if an earlier one fails.
    result.catch(() => {})
    underWay.push(result)
    if (underWay.length >= width) yield await (underWay.shift() as Promise<Result>)
  }
  for (let next = underWay.shift(); next; next = underWay.shift()) yield await next
}

/** Runs `work` on every item, up to `width` at once. */
export async function forEach<Item>(
  items: Iterable<Item> | AsyncIterable<Item>,
  work: (item: Item) => Promise<unknown>,
  width?: number,
): Promise<void> {
  for await (const _ of inOrder(items, work, width));
}
