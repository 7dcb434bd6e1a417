import { type ReactNode, useState } from 'react'
import type { Member, Role, Space } from 'seedmesh'
import { usePeer, useSpace } from 'seedmesh/react'
import { HOME, inviteLink } from '../route.ts'
import { Avatar, nameOf } from '../ui/avatar.tsx'
import { Dialog } from '../ui/dialog.tsx'
import { report } from '../ui/toast.tsx'

type Given = Exclude<Role, 'owner'>

/** The roles that each role may give and take away. The gateway and every member enforce it. */
const MANAGES: Record<Role, Given[]> = {
  owner: ['admin', 'writer', 'reader'],
  admin: ['writer', 'reader'],
  writer: [],
  reader: [],
}

export function MembersDialog({ spaceKey, onClose }: { spaceKey: string; onClose(): void }): ReactNode {
  const { peer, online } = usePeer()
  const { space, role, members } = useSpace(spaceKey)
  if (!space || !role) return null
  const roles = MANAGES[role]

  const remove = async (member: Member): Promise<void> => {
    if (confirm(`Remove ${nameOf(member)}? Open invitations end too.`)) await space.remove(member.author)
  }
  const end = async (): Promise<void> => {
    if (!confirm(role === 'owner' ? 'Delete this board for everyone, for good?' : 'Leave this board?')) return
    await (role === 'owner' ? space.delete() : space.leave())
    location.hash = HOME
  }

  return (
    <Dialog title="Members" onClose={onClose}>
      {!online && <p className="faint">Members can be changed when you are online.</p>}
      <fieldset className="stack" disabled={!online}>
        <ul className="list" aria-label="Members">
          {members.map((member) => (
            <li key={member.author}>
              <Avatar member={member} />
              <bdi className="grow">
                {nameOf(member)}
                {member.author === peer?.author && ' (you)'}
              </bdi>
              {roles.includes(member.role as Given) ? (
                <>
                  <select
                    aria-label={`Role of ${nameOf(member)}`}
                    value={member.role}
                    onChange={({ target }) =>
                      space.add(member.author, { role: target.value as Given }).catch(report)
                    }
                  >
                    {roles.map((it) => (
                      <option key={it}>{it}</option>
                    ))}
                  </select>
                  <button
                    type="button"
                    className="quiet"
                    aria-label={`Remove ${nameOf(member)}`}
                    onClick={() => remove(member).catch(report)}
                  >
                    Remove
                  </button>
                </>
              ) : (
                <span className="chip">{member.role}</span>
              )}
            </li>
          ))}
        </ul>
        {roles.length > 0 && <Invitations space={space} roles={roles} />}
        <footer>
          <button type="button" className="danger" onClick={() => end().catch(report)}>
            {role === 'owner' ? 'Delete board' : 'Leave board'}
          </button>
        </footer>
      </fieldset>
    </Dialog>
  )
}

function Invitations({ space, roles }: { space: Space; roles: Given[] }): ReactNode {
  const { invites } = useSpace(space.key)
  const [role, setRole] = useState<Given>('writer')
  // An invitation's text is a secret that the space does not keep, so it shows only now.
  const [link, setLink] = useState('')
  async function invite(): Promise<void> {
    setLink('')
    setLink(inviteLink(await space.invite({ role })))
  }
  const revoke = (id: string): Promise<void> => space.revoke(id).then(() => setLink(''))

  return (
    <>
      <h3>Invite somebody</h3>
      <div className="row">
        <select
          aria-label="Role to invite"
          value={role}
          onChange={({ target }) => setRole(target.value as Given)}
        >
          {roles.map((it) => (
            <option key={it}>{it}</option>
          ))}
        </select>
        <button type="button" className="primary" onClick={() => invite().catch(report)}>
          Create link
        </button>
      </div>
      {link && invites.length > 0 && (
        <div className="row">
          <input
            aria-label="Invitation link"
            value={link}
            readOnly
            onFocus={({ target }) => target.select()}
          />
          {navigator.clipboard && (
            <button type="button" onClick={() => navigator.clipboard.writeText(link).catch(report)}>
              Copy
            </button>
          )}
        </div>
      )}
      <ul className="list" aria-label="Open invitations">
        {invites.map(({ id, role, expires }) => (
          <li key={id}>
            <span className="grow faint">
              For one {role}, until {new Date(expires).toLocaleDateString()}
            </span>
            <button type="button" className="quiet" onClick={() => revoke(id).catch(report)}>
              Revoke
            </button>
          </li>
        ))}
      </ul>
    </>
  )
}
