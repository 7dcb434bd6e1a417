import { type ReactNode, useActionState, useState } from 'react'
import { useRoute } from './route.ts'
import { type Session, signIn } from './session.ts'

export function SignIn({ onSignedIn }: { onSignedIn(session: Session): void }): ReactNode {
  const { invite } = useRoute()
  const [name, setName] = useState('')
  const [problem, submit, isBusy] = useActionState(async (_: string, form: FormData) => {
    try {
      onSignedIn(await signIn(name.trim(), form.get('password') as string))
      return ''
    } catch (error) {
      return (error as Error).message
    }
  }, '')

  return (
    <main className="narrow panel">
      <span className="brand">Workspace</span>
      <h1>{invite ? 'Sign in to join the board' : 'Sign in'}</h1>
      <form action={submit} className="stack">
        <label>
          Name
          <input
            value={name}
            onChange={(event) => setName(event.target.value)}
            autoComplete="username"
            maxLength={40}
            required
          />
        </label>
        <label>
          Password
          <input name="password" type="password" autoComplete="current-password" minLength={8} required />
        </label>
        {problem && (
          <p role="alert" className="bad">
            {problem}
          </p>
        )}
        <button type="submit" className="primary" disabled={isBusy}>
          {isBusy ? 'Signing in…' : 'Sign in'}
        </button>
      </form>
      <p className="faint">
        A new name makes an account. Your password unlocks your boards, so nobody can reset it.
      </p>
    </main>
  )
}
