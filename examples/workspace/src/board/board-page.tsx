import { lazy, type ReactNode, Suspense, useEffect, useState } from 'react'
import type { SaveStatus } from 'seedmesh'
import { useDoc, usePresence, useSpace } from 'seedmesh/react'
import { Avatars } from '../ui/avatar.tsx'
import { Notice } from '../ui/notice.tsx'
import { TextField } from '../ui/text-field.tsx'
import { dismiss, report } from '../ui/toast.tsx'
import { useUploads } from './attachments.tsx'
import { CardDialog } from './card-dialog.tsx'
import { Columns } from './columns.tsx'
import { MembersDialog } from './members-dialog.tsx'
import { schema } from './model.ts'
import { SaveMark } from './save-mark.tsx'
import './board.css'

// The editor is most of the app's code, so the cards do not wait for it.
const Note = lazy(() => import('./note.tsx'))

export function BoardPage({ spaceKey }: { spaceKey: string }): ReactNode {
  const { space, role, members, error: spaceError } = useSpace(spaceKey)
  const { state, doc, status, canWrite, error } = useDoc({ space, name: 'board' }, { schema })
  const others = usePresence(role && doc, true)
  const uploads = useUploads()
  const [noteStatus, setNoteStatus] = useState<SaveStatus>('saved')
  const [openCard, setOpenCard] = useState<string>()
  const [showsMembers, setShowsMembers] = useState(false)
  useEffect(() => void (doc && role && error && report(error)), [doc, role, error])

  // A gateway's refusal may come before the news that explains it, which then says it better.
  const isGone = space !== undefined && !role
  useEffect(() => void (isGone && dismiss()), [isGone])

  if (isGone) return <Notice title="This board is deleted, or you are no longer a member" />
  if (!space || !doc) {
    const problem = spaceError ?? error
    return <Notice title={problem ? 'This board could not be opened' : 'Opening…'} error={problem} />
  }

  const card = openCard === undefined ? undefined : state.cards[openCard]
  const here = members.filter(({ author }) => others.some((it) => it.author === author))
  return (
    <main className="board">
      <title>{state.title}</title>
      <header>
        <h1 aria-label={state.title}>
          <TextField
            label="Board name"
            value={state.title}
            readOnly={!canWrite}
            onSave={(title) => doc.update({ title })}
            required
          />
        </h1>
        {!canWrite && <span className="chip">Read only</span>}
        <SaveMark statuses={[status, noteStatus, uploads.pending.length > 0 ? 'saving' : 'saved']} />
        <Avatars people={here} label="Here now" />
        <button type="button" onClick={() => setShowsMembers(true)}>
          Members
        </button>
      </header>
      <Columns board={doc} cards={state.cards} members={members} canWrite={canWrite} onOpen={setOpenCard} />
      <section className="note panel" aria-labelledby="note-title">
        <h2 id="note-title">Notes</h2>
        <Suspense>
          <Note space={space} canWrite={canWrite} onStatus={setNoteStatus} />
        </Suspense>
      </section>
      {openCard && card && (
        <CardDialog
          id={openCard}
          card={card}
          board={doc}
          space={space}
          members={members}
          canWrite={canWrite}
          uploads={uploads}
          onClose={() => setOpenCard(undefined)}
        />
      )}
      {showsMembers && <MembersDialog spaceKey={spaceKey} onClose={() => setShowsMembers(false)} />}
    </main>
  )
}
