import { type ReactNode, useEffect, useState } from 'react'
import type { Peer } from 'seedmesh'
import { useDoc, usePeer, useSpace } from 'seedmesh/react'
import { schema } from './board/model.ts'
import { boardLink } from './route.ts'
import { Avatars } from './ui/avatar.tsx'
import { report } from './ui/toast.tsx'

/** The user's boards. Each is a space. */
export function Home({ name }: { name: string }): ReactNode {
  const { peer, online } = usePeer()
  const [keys, setKeys] = useState<string[]>()

  // Offline, the list has only what this device has stored.
  useEffect(() => {
    const leaving = new AbortController()
    const { signal } = leaving
    const list = (): void => void peer?.spaces({ signal }).then(setKeys, report)
    list()
    addEventListener('focus', list, { signal })
    return () => leaving.abort()
  }, [peer, online])

  return (
    <main className="home">
      <h1>Your boards</h1>
      <form
        className="row"
        action={(form) => peer && createBoard(peer, name, form.get('title') as string).catch(report)}
      >
        <input
          name="title"
          aria-label="Name of a new board"
          placeholder="Name a new board"
          maxLength={80}
          required
        />
        <button type="submit" className="primary" disabled={!peer}>
          Create
        </button>
      </form>
      {keys?.length === 0 && (
        <p className="faint">You have no boards yet. Create one, or open an invitation.</p>
      )}
      <ul className="tiles">
        {keys?.map((key) => (
          <Tile key={key} spaceKey={key} />
        ))}
      </ul>
    </main>
  )
}

async function createBoard(peer: Peer, name: string, title: string): Promise<void> {
  const space = await peer.createSpace({ name })
  const board = await space.openDoc('board', { schema })
  await board.update({ title })
  location.hash = boardLink(space.key)
  await Promise.all([board.close(), space.close()])
}

function Tile({ spaceKey }: { spaceKey: string }): ReactNode {
  const { space, role, members } = useSpace(spaceKey)
  const { state } = useDoc({ space, name: 'board' }, { schema })
  if (!role || !state) return null
  const count = Object.keys(state.cards).length
  return (
    <li>
      <a href={boardLink(spaceKey)} className="panel">
        <h2>{state.title}</h2>
        <p className="faint">
          {count} {count === 1 ? 'card' : 'cards'} · {role}
        </p>
        <Avatars people={members} label="Members" />
      </a>
    </li>
  )
}
