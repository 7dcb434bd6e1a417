// A board is a space. Its cards are one doc, in which each property of a card is written by its own path.
import { generateKeyBetween } from 'fractional-indexing'
import type { Doc } from 'seedmesh'
import { z } from 'zod'

export const COLUMNS = { todo: 'To do', doing: 'In progress', done: 'Done' }
export type Column = keyof typeof COLUMNS
export const columns = Object.keys(COLUMNS) as Column[]

const attachment = z.object({ key: z.string(), name: z.string(), type: z.string(), size: z.number() })

const card = z.object({
  title: z.string().min(1),
  details: z.string().default(''),
  /** A member's author. */
  assignee: z.string().optional(),
  /** Written as one value, so that of two moves at once, one wins whole. */
  place: z.object({ column: z.enum(columns), order: z.string().refine(isOrderKey) }),
  files: z.record(z.string(), attachment).default({}),
})

const cards = z.record(z.string(), card).default({})
export const schema = { title: z.string().default('Untitled'), cards }

export type Attachment = z.output<typeof attachment>
export type Card = z.output<typeof card>
export type Cards = z.output<typeof cards>
export type Board = Doc<
  { title: string; cards: Cards },
  { title: string | undefined; cards: z.input<typeof cards> }
>

export const newId = (): string => crypto.getRandomValues(new BigUint64Array(1))[0]?.toString(36) as string

/** A column's cards with their ids, from the top. */
export function cardsIn(all: Cards, column: Column): [string, Card][] {
  const rank = ([id, { place }]: [string, Card]): string => `${place.order} ${id}`
  return Object.entries(all)
    .filter(([, { place }]) => place.column === column)
    .sort((a, b) => (rank(a) < rank(b) ? -1 : 1))
}

/** The place for the card `id` at an index of a column, by default its end. No other card has to move. */
export function placeAt(all: Cards, id: string, column: Column, index = Infinity): Card['place'] {
  const orders = cardsIn(all, column).flatMap(([other, { place }]) => (other === id ? [] : place.order))
  let low = orders.slice(0, index).at(-1)
  let high = orders.find((it) => it > (low ?? ''))
  // Jitter: two people who add a card at once would otherwise pick one key, and leave no room between the two.
  for (let halvings = 0; halvings < 16; halvings++) {
    if (Math.random() < 0.5) low = generateKeyBetween(low, high)
    else high = generateKeyBetween(low, high)
  }
  return { column, order: generateKeyBetween(low, high) }
}

function isOrderKey(text: string): boolean {
  try {
    return /^[a-z\d]+$/i.test(text) && Boolean(generateKeyBetween(text, null))
  } catch {
    return false
  }
}
