import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../../scripts/root.mjs'
import { button, expectAccessible, PHONE, PICTURE } from '../demo/page.ts'
import { expect } from '../support/fixtures.ts'
import { node } from '../support/node.ts'
import { startSite } from '../support/site.ts'
import { card, cards, enter, heading, mark, note, signIn, test } from './page.ts'

/** Checks a view for accessibility. With SCREENSHOTS set to a folder, it also saves it there in both schemes. */
async function review(page, name) {
  await expectAccessible(page)
  if (!process.env.SCREENSHOTS) return
  const wasDark = await page.evaluate(() => matchMedia('(prefers-color-scheme: dark)').matches)
  for (const colorScheme of wasDark ? ['light', 'dark'] : ['dark', 'light']) {
    await page.emulateMedia({ colorScheme })
    await page.screenshot({
      path: join(process.env.SCREENSHOTS, `${name}-${colorScheme}.png`),
      fullPage: true,
    })
  }
}

test('the workspace has no type errors', async ({ project }) => {
  expect((await node([`${root}node_modules/typescript/bin/tsc`], project)).stdout).toBe('')
})

test('three users share a board', async ({ project, gatewayProcess, openPage, defer }) => {
  test.setTimeout(300_000)
  const gateway = await gatewayProcess()
  await node([`${root}node_modules/vite/bin/vite.js`, 'build'], project, { VITE_GATEWAY: gateway.url })
  const site = await startSite({ folder: join(project, 'dist') })
  defer(site.stop)
  const [ann, bob, cat] = await Promise.all([
    openPage({ url: site.url }),
    openPage({ url: site.url }),
    openPage({ url: site.url, ...PHONE }),
  ])

  await test.step('Ann makes a board', async () => {
    await review(ann, 'sign-in')
    await signIn(ann, 'Ann')
    await enter(ann.getByLabel('Name of a new board'), 'Spring launch')
    for (const title of ['Write the brief', 'Pick a date', 'Book the hall'])
      await enter(ann.getByLabel('Add a card to To do'), title)
    await expect(cards(ann, 'To do')).toHaveText(['Write the brief', 'Pick a date', 'Book the hall'])
    await expect(mark(ann)).toHaveText('Saved')
  })

  await test.step('she invites a writer and a reader', async () => {
    await button(ann, 'Members').click()
    for (const [page, name, role] of [
      [bob, 'Bob', 'writer'],
      [cat, 'Cat', 'reader'],
    ]) {
      await ann.getByLabel('Role to invite').selectOption(role)
      await button(ann, 'Create link').click()
      await page.goto(await ann.getByLabel('Invitation link').inputValue())
      if (page === cat) await review(ann, 'members')
      await signIn(page, name)
      await button(page, `Join as ${name}`).click()
      await expect(cards(page, 'To do')).toHaveCount(3)
      await expect(ann.getByLabel(`Role of ${name}`)).toHaveValue(role)
      await expect(ann.getByLabel('Invitation link')).toHaveCount(0)
    }
    await button(ann, 'Close').click()
    await expect(ann.getByLabel('Here now').getByRole('img')).toHaveCount(2)
    await expect(cat.getByText('Read only')).toBeVisible()
    await expect(cat.getByLabel('Add a card to To do')).toHaveCount(0)
  })

  await test.step('cards are dragged into order, by mouse and by keyboard', async () => {
    const [from, to] = [
      await card(bob, 'Book the hall').boundingBox(),
      await card(bob, 'Write the brief').boundingBox(),
    ]
    await bob.mouse.move(from.x + 50, from.y + 20)
    await bob.mouse.down()
    await bob.mouse.move(to.x + 50, to.y + 10, { steps: 5 })
    await expect(bob.getByText(/moved the item from position 3\s+to position 1/)).toBeAttached()
    await bob.mouse.up()
    await expect(cards(ann, 'To do')).toHaveText(['Book the hall', 'Write the brief', 'Pick a date'])
    await card(ann, 'Write the brief').press('Space')
    await expect(ann.locator('.dragging')).toBeVisible()
    await ann.keyboard.press('ArrowRight')
    await expect(ann.getByText(/to list doing/)).toBeAttached()
    await ann.keyboard.press('Space')
    await expect(cards(cat, 'In progress')).toHaveText(['Write the brief'])
  })

  await test.step('a file is attached, and the note is written together', async () => {
    await card(bob, 'Write the brief').click()
    await bob.getByLabel('Assignee').selectOption('Ann')
    await bob.getByLabel('Attach files').setInputFiles(PICTURE)
    await card(cat, '1 file').click()
    await expect(cat.getByRole('dialog').locator('img')).toBeVisible()
    const [saved] = await Promise.all([cat.waitForEvent('download'), cat.getByText(PICTURE.name).click()])
    expect(readFileSync(await saved.path()).equals(PICTURE.buffer)).toBe(true)
    await review(cat, 'card-phone')
    await button(cat, 'Close').click()
    await note(ann).pressSequentially('Doors open at six.')
    await expect(note(cat)).toContainText('Doors open at six.')
    await expect(cat.locator('.cm-ySelectionInfo')).toHaveText('Ann')
  })

  await test.step('two edit one card with no gateway, and the mark is true', async () => {
    for (const page of [ann, bob]) await expect(mark(page)).toHaveText('Saved')
    await gateway.stop()
    await expect(mark(ann)).toHaveText('Offline')
    await card(ann, 'Write the brief').press('Enter')
    await ann.getByLabel('Title').fill('Write the press brief')
    await bob.getByLabel('Details').fill('One page, for Friday')
    for (const page of [ann, bob]) await expect(mark(page)).toHaveText('Offline, saved on this device')
    await ann.reload()
    await expect(cards(ann, 'In progress')).toHaveText(['Write the press brief'])
    await expect(mark(ann)).toHaveText('Offline, saved on this device')
    await gatewayProcess({ port: gateway.port, dataDir: gateway.dataDir })
    for (const page of [ann, bob, cat]) {
      await expect(card(page, 'Write the press brief')).toContainText('One page, for Friday')
      await expect(mark(page)).toHaveText('Saved')
    }
    await review(bob, 'card')
    await button(bob, 'Close').click()
    await note(ann).press('End')
    await review(bob, 'board')
    await review(cat, 'board-phone')
  })

  await test.step('a role changes, and a member is removed', async () => {
    await button(ann, 'Members').click()
    await ann.getByLabel('Role of Cat').selectOption('writer')
    await card(cat, 'Write the press brief').click()
    await button(cat, 'Delete card').click()
    await expect(cards(bob, 'In progress')).toHaveCount(0)
    await expect(mark(cat)).toHaveText('Saved')
    await button(ann, 'Remove Cat').click()
    await expect(heading(cat, /no longer a member/)).toBeVisible()
    await enter(bob.getByLabel('Add a card to Done'), 'Change the locks')
    await expect(cards(ann, 'Done')).toHaveText(['Change the locks'])
    const asked = []
    cat.on('dialog', (it) => asked.push(it.message()))
    await button(cat, 'Sign out').click()
    await expect(heading(cat, 'Sign in')).toBeVisible()
    expect(asked).toEqual([])
  })

  await test.step('Ann signs in on that phone, and deletes the board', async () => {
    const phone = cat
    await signIn(phone, 'ann', 'a wrong password')
    await expect(phone.getByRole('alert')).toContainText('password')
    await signIn(phone, 'ann', "Ann's password")
    await expect(heading(phone, 'Spring launch')).toBeVisible()
    await review(phone, 'home-phone')
    await heading(phone, 'Spring launch').click()
    await expect(cards(phone, 'Done')).toHaveText(['Change the locks'])
    await button(phone, 'Members').click()
    await review(phone, 'members-phone')
    await button(phone, 'Delete board').click()
    await expect(phone.getByText('You have no boards yet')).toBeVisible()
    for (const page of [ann, bob]) await expect(heading(page, /deleted/)).toBeVisible()
    for (const page of [ann, bob, phone]) await expect(page.getByRole('alert')).toHaveText([])
  })
})
