// A shared to-do list. Run `seedmesh gateway`, then `npx vite` in this folder.
import { StrictMode } from 'react'
import { createRoot } from 'react-dom/client'
import { PeerProvider, useDoc } from 'seedmesh/react'

/** Each task is a field, so that people who change different tasks never overwrite each other. */
function Tasks() {
  const { state, doc, error } = useDoc({ name: 'examples/tasks', writers: 'anyone' })
  if (!doc) return <p>{error?.message ?? 'Loading…'}</p>
  return (
    <>
      <form action={(form) => doc.update({ [form.get('task')]: false })}>
        <input name="task" aria-label="New task" required />
        <button type="submit">Add</button>
      </form>
      {Object.entries(state).map(([task, done]) => (
        <p key={task}>
          <label>
            <input type="checkbox" checked={done === true} onChange={() => doc.update({ [task]: !done })} />
            {task}
          </label>
        </p>
      ))}
    </>
  )
}

createRoot(document.querySelector('main')).render(
  <StrictMode>
    <PeerProvider options={{ gateways: 'localhost:4001' }}>
      <Tasks />
    </PeerProvider>
  </StrictMode>,
)
