import { expect, test } from '../support/fixtures.ts'
import { posts, roomKey, say } from './page.ts'

test('a link with a full stop after it opens the same room, and a broken one says so', async ({
  gateway,
  openPage,
}) => {
  const page = await openPage({ url: gateway.url })
  await say(page, 'The same room')
  await expect(posts(page)).toHaveCount(1)
  await expect(page.getByText('Not sent yet')).toHaveCount(0)
  const key = await roomKey(page)
  await expect(posts(await openPage({ url: `${page.url()}.` }))).toContainText(['The same room'])
  const mistyped = key.slice(0, 80) + (key[80] === 'a' ? 'b' : 'a') + key.slice(81)
  for (const broken of [key.slice(0, -5), key.slice(0, 59), key.slice(0, 12), `x${key.slice(1)}`, mistyped]) {
    const other = await openPage({ url: `${gateway.url}/#${broken}` })
    await expect(other.getByRole('alert')).toContainText('This link is cut short or mistyped')
  }
})
