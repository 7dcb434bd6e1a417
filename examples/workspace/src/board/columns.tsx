import { DragDropContext, Draggable, Droppable, type DropResult } from '@hello-pangea/dnd'
import { memo, type ReactNode, useState } from 'react'
import type { Member } from 'seedmesh'
import { Avatar } from '../ui/avatar.tsx'
import { report } from '../ui/toast.tsx'
import {
  type Board,
  type Card,
  type Cards,
  COLUMNS,
  type Column,
  cardsIn,
  columns,
  newId,
  placeAt,
} from './model.ts'

interface Common {
  members: readonly Member[]
  canWrite: boolean
  onOpen(id: string): void
}

/** Cards move by mouse, by touch, or with Space and the arrow keys. */
export function Columns({ board, cards, ...common }: Common & { board: Board; cards: Cards }): ReactNode {
  // The cards must keep still under a drag, whatever others do, and a dropped one must stay where it fell.
  const [held, setHeld] = useState<Cards>()
  const shown = held ?? cards

  async function drop({ draggableId: id, destination }: DropResult): Promise<void> {
    // Somebody may have deleted it meanwhile.
    const card = board.state.cards[id]
    if (card && destination) {
      const place = placeAt(shown, id, destination.droppableId as Column, destination.index)
      setHeld({ ...shown, [id]: { ...card, place } })
      await board.set(['cards', id, 'place'], place).catch(report)
    }
    setHeld(undefined)
  }

  function add(column: Column, form: FormData): void {
    const id = newId()
    const title = (form.get('title') as string).trim()
    if (title)
      board.set(['cards', id], { title, place: placeAt(board.state.cards, id, column) }).catch(report)
  }

  return (
    <DragDropContext onBeforeCapture={() => setHeld(cards)} onDragEnd={drop}>
      {columns.map((column) => {
        const inColumn = cardsIn(shown, column)
        return (
          <section key={column} className="column" aria-label={COLUMNS[column]}>
            <h2>
              {COLUMNS[column]} <span className="faint">{inColumn.length}</span>
            </h2>
            <Droppable droppableId={column}>
              {({ innerRef, droppableProps, placeholder }) => (
                <div ref={innerRef} {...droppableProps} className="cards">
                  {inColumn.map(([id, card], index) => (
                    <CardTile key={id} id={id} card={card} index={index} {...common} />
                  ))}
                  {placeholder}
                </div>
              )}
            </Droppable>
            {common.canWrite && (
              <form action={(form) => add(column, form)}>
                <input
                  name="title"
                  aria-label={`Add a card to ${COLUMNS[column]}`}
                  placeholder="+ Add a card"
                  autoComplete="off"
                />
              </form>
            )}
          </section>
        )
      })}
    </DragDropContext>
  )
}

/** A card that has not changed keeps its identity, so `memo` spares it. */
const CardTile = memo(function CardTile(
  props: Common & { id: string; card: Card; index: number },
): ReactNode {
  const { id, card, index, members, canWrite, onOpen } = props
  const files = Object.keys(card.files).length
  const assignee = members.find((it) => it.author === card.assignee)
  return (
    <Draggable draggableId={id} index={index} isDragDisabled={!canWrite}>
      {({ innerRef, draggableProps, dragHandleProps }, { isDragging }) => (
        // biome-ignore lint/a11y/useSemanticElements: a drag cannot start on a <button>.
        <div
          ref={innerRef}
          {...draggableProps}
          {...dragHandleProps}
          role="button"
          tabIndex={0}
          className={isDragging ? 'card dragging' : 'card'}
          onClick={() => onOpen(id)}
          onKeyDown={(event) => {
            if (event.key !== 'Enter' || isDragging) return
            // Or the key would go on to the dialog that it opens.
            event.preventDefault()
            onOpen(id)
          }}
        >
          <p>{card.title}</p>
          {card.details && <p className="faint details">{card.details}</p>}
          {(files > 0 || assignee) && (
            <div className="row">
              {files > 0 && (
                <span className="chip">
                  {files} {files === 1 ? 'file' : 'files'}
                </span>
              )}
              {assignee && <Avatar member={assignee} />}
            </div>
          )}
        </div>
      )}
    </Draggable>
  )
})
