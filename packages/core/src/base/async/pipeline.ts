/** As many chunks as a connection has in flight. */
const DEFAULT_WIDTH = 32

/** Gives `work(item)` for each item in order, with up to `width` of them under way. */
export async function* inOrder<Item, Result>(
  items: Iterable<Item> | AsyncIterable<Item>,
  work: (item: Item) => Promise<Result>,
  width: number = DEFAULT_WIDTH,
): AsyncGenerator<Result, void> {
  const source = Symbol.asyncIterator in items ? items[Symbol.asyncIterator]() : items[Symbol.iterator]()
  const underWay: Promise<Result>[] = []
  for (;;) {
    const coming = source.next()
    // While a slow source is waited for, what is finished goes on, and a failure shows at once.
    while (coming instanceof Promise && underWay[0]) {
      if (await Promise.race([coming, underWay[0].then(() => undefined)])) break
      yield await (underWay.shift() as Promise<Result>)
    }
    const { done, value } = await coming
    if (done) break
    const result = work(value)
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
