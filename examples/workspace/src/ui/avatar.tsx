import type { ReactNode } from 'react'
import type { Member } from 'seedmesh'

const MAX_SHOWN = 5

export const nameOf = ({ name, author }: Member): string => name || `Member ${author.slice(-4)}`

/** From the author, which unlike a name cannot be chosen. White text is legible on each of them. */
export function colorOf({ author }: Member, alpha = 1): string {
  const hue = [...author].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) % 360, 0)
  return `oklch(0.48 0.12 ${hue} / ${alpha})`
}

export function Avatar({ member }: { member: Member }): ReactNode {
  const name = nameOf(member)
  return (
    <span
      className="avatar"
      role="img"
      aria-label={name}
      title={name}
      style={{ background: colorOf(member) }}
    >
      {[...name][0]}
    </span>
  )
}

export function Avatars({ people, label }: { people: readonly Member[]; label: string }): ReactNode {
  return (
    <ul className="avatars" aria-label={label}>
      {people.slice(0, MAX_SHOWN).map((it) => (
        <li key={it.author}>
          <Avatar member={it} />
        </li>
      ))}
      {people.length > MAX_SHOWN && <li className="chip">+{people.length - MAX_SHOWN}</li>}
    </ul>
  )
}
