import { EditorState } from '@codemirror/state'
import { EditorView, keymap, placeholder } from '@codemirror/view'
import { minimalSetup } from 'codemirror'
import { type ReactNode, useEffect, useRef } from 'react'
import type { SaveStatus, Space } from 'seedmesh'
import { usePeer } from 'seedmesh/react'
import { SeedmeshProvider } from 'seedmesh/yjs'
import { yCollab, yUndoManagerKeymap } from 'y-codemirror.next'
import * as Y from 'yjs'
import { colorOf, nameOf } from '../ui/avatar.tsx'
import { report } from '../ui/toast.tsx'

interface Props {
  space: Space
  canWrite: boolean
  onStatus(status: SaveStatus): void
}

/** A text that all members edit at once, each with a cursor. Yjs merges it, and a log of the space keeps it. */
export default function Note({ space, canWrite, onStatus }: Props): ReactNode {
  const { peer } = usePeer()
  const parent = useRef<HTMLDivElement>(null)

  useEffect(() => {
    const me = space.members.find((it) => it.author === peer?.author)
    if (!me || !parent.current) return
    const ydoc = new Y.Doc()
    const provider = new SeedmeshProvider(space, 'note', ydoc)
    provider.on('save-status', onStatus)
    provider.on('error', (error) => space.role && report(error))
    provider.awareness.setLocalStateField('user', {
      name: nameOf(me),
      color: colorOf(me),
      colorLight: colorOf(me, 0.25),
    })
    onStatus(provider.saveStatus)
    const view = new EditorView({
      parent: parent.current,
      extensions: [
        // Before the editor's own keys, so that undo takes back only one's own edits.
        keymap.of(yUndoManagerKeymap),
        minimalSetup,
        EditorView.lineWrapping,
        EditorState.readOnly.of(!canWrite),
        EditorView.contentAttributes.of({ 'aria-label': 'Notes', tabindex: '0' }),
        placeholder(canWrite ? 'Write together…' : 'No notes yet.'),
        yCollab(ydoc.getText(), provider.awareness),
      ],
    })
    return () => {
      view.destroy()
      ydoc.destroy()
    }
  }, [peer, space, canWrite, onStatus])

  return <div ref={parent} className="editor" />
}
