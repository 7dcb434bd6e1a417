import type { ReactNode } from 'react'
import type { Member, Space } from 'seedmesh'
import { nameOf } from '../ui/avatar.tsx'
import { Dialog } from '../ui/dialog.tsx'
import { TextField } from '../ui/text-field.tsx'
import { report } from '../ui/toast.tsx'
import { Attachments, eraseFile, type Uploads } from './attachments.tsx'
import { type Board, type Card, COLUMNS, type Column, columns, placeAt } from './model.ts'

interface Props {
  id: string
  card: Card
  board: Board
  space: Space
  members: readonly Member[]
  canWrite: boolean
  uploads: Uploads
  onClose(): void
}

/** Each property is written by its own path, so two people can edit one card at once. */
export function CardDialog({
  id,
  card,
  board,
  space,
  members,
  canWrite,
  uploads,
  onClose,
}: Props): ReactNode {
  const move = (column: Column): Promise<void> =>
    board.set(['cards', id, 'place'], placeAt(board.state.cards, id, column))

  async function remove(): Promise<void> {
    if (!confirm(`Delete “${card.title}” and its files?`)) return
    // The files go first: without the card, nothing would lead to them.
    await Promise.all(Object.values(card.files).map((it) => eraseFile(space, it)))
    await board.set(['cards', id], undefined)
  }

  return (
    <Dialog title="Card" onClose={onClose}>
      <TextField
        label="Title"
        value={card.title}
        readOnly={!canWrite}
        onSave={(it) => board.set(['cards', id, 'title'], it)}
        required
      />
      <TextField
        label="Details"
        value={card.details}
        readOnly={!canWrite}
        onSave={(it) => board.set(['cards', id, 'details'], it)}
        multiline
      />
      <fieldset className="row" disabled={!canWrite}>
        <label>
          Column
          <select
            value={card.place.column}
            onChange={({ target }) => move(target.value as Column).catch(report)}
          >
            {columns.map((it) => (
              <option key={it} value={it}>
                {COLUMNS[it]}
              </option>
            ))}
          </select>
        </label>
        <label>
          Assignee
          <select
            value={card.assignee ?? ''}
            onChange={({ target }) =>
              board.set(['cards', id, 'assignee'], target.value || undefined).catch(report)
            }
          >
            <option value="">Nobody</option>
            {members.map((it) => (
              <option key={it.author} value={it.author}>
                {nameOf(it)}
              </option>
            ))}
          </select>
        </label>
      </fieldset>
      <Attachments
        id={id}
        files={card.files}
        board={board}
        space={space}
        canWrite={canWrite}
        uploads={uploads}
      />
      {canWrite && (
        <footer>
          <button type="button" className="danger" onClick={() => remove().catch(report)}>
            Delete card
          </button>
        </footer>
      )}
    </Dialog>
  )
}
