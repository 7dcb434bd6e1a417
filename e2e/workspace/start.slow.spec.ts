import { expect, lacks } from '../support/fixtures.ts'
import { startProgram } from '../support/gateway-process.ts'
import { cards, enter, mark, note, signIn, test } from './page.ts'

test('one command runs the workspace and its gateway', async ({ project, openPage, defer }) => {
  test.skip(...lacks('namespace'))
  const server = await startProgram(['npm', 'start'], /http:\/\/localhost:5173/, {
    cwd: project,
    env: { NO_COLOR: '1' },
    detached: true,
  })
  defer(() => process.kill(-server.child.pid, 'SIGKILL'))
  const page = await openPage({ url: server.match[0] })
  const warnings = []
  page.on('console', (it) => it.type() === 'error' && warnings.push(it.text()))
  await signIn(page, 'Ann')
  await enter(page.getByLabel('Name of a new board'), 'Launch')
  await enter(page.getByLabel('Add a card to To do'), 'Plan')
  await note(page).pressSequentially('Hello')
  await expect(cards(page, 'To do')).toHaveText(['Plan'])
  await expect(mark(page)).toHaveText('Saved')
  await page.reload()
  await expect(note(page)).toHaveText('Hello')
  expect(warnings).toEqual([])
})
