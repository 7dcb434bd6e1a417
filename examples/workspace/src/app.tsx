import { type ReactNode, useEffect, useState } from 'react'
import { PeerProvider, usePeer } from 'seedmesh/react'
import { BoardPage } from './board/board-page.tsx'
import { Home } from './home.tsx'
import { Join } from './join.tsx'
import { HOME, useRoute } from './route.ts'
import { resume, signOut } from './session.ts'
import { SignIn } from './sign-in.tsx'
import { Notice } from './ui/notice.tsx'
import { report, Toast } from './ui/toast.tsx'

const resumed = resume()

export function App(): ReactNode {
  const [session, setSession] = useState(resumed)
  if (!session) return <SignIn onSignedIn={setSession} />
  return (
    <PeerProvider peer={session.peer}>
      <SignedIn name={session.name} />
      <Toast />
    </PeerProvider>
  )
}

function SignedIn({ name }: { name: string }): ReactNode {
  const { peer, error } = usePeer()
  const { board, invite } = useRoute()
  useEffect(() => peer?.on('error', (event) => report(event.error)), [peer])

  function page(): ReactNode {
    if (error) return <Notice title="Your data could not be opened" error={error} />
    if (invite) return <Join key={invite} invite={invite} name={name} />
    return board ? <BoardPage key={board} spaceKey={board} /> : <Home name={name} />
  }

  return (
    <>
      <header className="top">
        <a href={HOME} className="brand">
          Workspace
        </a>
        <bdi className="faint">{name}</bdi>
        <button type="button" className="quiet" onClick={() => signOut(peer).catch(report)}>
          Sign out
        </button>
      </header>
      {page()}
    </>
  )
}
