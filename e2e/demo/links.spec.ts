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
  const mistyped = [0, 3, 80].map(
    (at) => key.slice(0, at) + (key[at] === 'a' ? 'b' : 'a') + key.slice(at + 1),
  )
  const file = await gateway.put('A file', { encrypt: true })
  const cut = [key.slice(0, -5), key.slice(0, 59), key.slice(0, 12), `name=a.txt&key=${file.slice(0, 59)}`]
  for (const broken of [...cut, ...mistyped]) {
    const other = await openPage({ url: `${gateway.url}/#${broken}` })
    await expect(other.getByRole('alert')).toContainText('This link is cut short or mistyped')
    await other.close()
  }
})
