// A shared to-do list. Run `seedmesh gateway`, then `npx vite` in this folder.
import { StrictMode } from 'react'
import { createRoot } from 'react-dom/client'
import { createPeer } from 'seedmesh'
import { useDoc } from './use-doc.js'

/** Each task is a field, so that people who change different tasks never overwrite each other. */
function Tasks({ doc }) {
  const tasks = useDoc(doc)
  return (
    <>
      <form action={(form) => doc.update({ [form.get('task')]: false })}>
        <input name="task" aria-label="New task" required />
        <button type="submit">Add</button>
      </form>
      {Object.keys(tasks)
        .sort()
        .map((task) => (
          <p key={task}>
            <label>
              <input
                type="checkbox"
                checked={tasks[task] === true}
                onChange={() => doc.update({ [task]: !tasks[task] })}
              />
              {task}
            </label>
          </p>
        ))}
    </>
  )
}

// One peer serves the whole page, so it is made outside React.
const peer = await createPeer({ gateways: 'localhost:4001' })
const doc = await peer.openDoc({ name: 'examples/tasks', writers: 'anyone' })

createRoot(document.querySelector('main')).render(
  <StrictMode>
    <Tasks doc={doc} />
  </StrictMode>,
)
