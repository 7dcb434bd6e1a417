import { type ReactNode, useActionState } from 'react'
import { usePeer } from 'seedmesh/react'
import { boardLink } from './route.ts'
import { Notice } from './ui/notice.tsx'

/** It asks first: an invitation may be good for one use, and this may be the wrong account. */
export function Join({ invite, name }: { invite: string; name: string }): ReactNode {
  const { peer } = usePeer()
  const [error, join, isBusy] = useActionState(async (): Promise<Error | undefined> => {
    try {
      const space = await peer?.joinSpace(invite, { name })
      // In place of this address, so that the invitation does not stay in the history.
      if (space) location.replace(boardLink(space.key))
      await space?.close()
    } catch (error) {
      return error as Error
    }
  }, undefined)

  return (
    <Notice title="You are invited to a board" error={error}>
      <form action={join}>
        <button type="submit" className="primary" disabled={!peer || isBusy}>
          Join as {name}
        </button>
      </form>
    </Notice>
  )
}
