import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from '../support/fixtures.ts'
import {
  button,
  CLIPBOARD,
  cached,
  copied,
  download,
  expectAccessible,
  PHONE,
  PICTURE,
  posts,
  roomKey,
  say,
  share,
} from './page.ts'

test('a link to a file gives that file, and nothing of the room', async ({ gateway, openPage }) => {
  const page = await openPage({ url: gateway.url, ...CLIPBOARD })
  await say(page, 'For the room only')
  await share(page, PICTURE)
  const url = await copied(page, 'Copy link to picture.png')
  expect(url).not.toContain((await roomKey(page)).slice(3, 30))

  const friend = await openPage({ url: `${url}).`, ...PHONE })
  await expect(friend.getByAltText('Preview of picture.png')).toBeVisible()
  expect((await download(friend, PICTURE.name)).equals(PICTURE.buffer)).toBe(true)
  await expect(friend.getByText('For the room only')).toHaveCount(0)
  await expect(friend.getByLabel('Message')).toBeHidden()
  await expectAccessible(friend)
})

test('a folder is picked or dropped, listed, and linked to', async ({ gateway, openPage, tempDir }) => {
  const folder = join(await tempDir(), 'trip')
  mkdirSync(join(folder, 'notes'), { recursive: true })
  writeFileSync(join(folder, 'a-picture.png'), PICTURE.buffer)
  writeFileSync(join(folder, 'notes/.env'), 'SECRET=1')
  for (let day = 100; day < 220; day++) writeFileSync(join(folder, `notes/${day}.txt`), `Day ${day}`)

  const page = await openPage({ url: gateway.url, ...CLIPBOARD })
  const [chooser] = await Promise.all([page.waitForEvent('filechooser'), button(page, 'Add folder').click()])
  await chooser.setFiles(folder)
  await expect(posts(page)).toContainText(['121 files'])
  await expect
    .poll(async () => (await cached(page).allTextContents()).sort())
    .toEqual(['This room', 'a-picture.png', 'notes/100.txt', 'trip'])
  const friend = await openPage({ url: await copied(page, 'Copy link to trip') })
  await button(friend, 'Open trip').click()
  await expect(friend.getByAltText('Preview of a-picture.png')).toBeVisible()
  await expect(button(friend, 'Close trip')).toBeInViewport()
  await expectAccessible(friend)
  for (const _ of [1, 2]) await button(friend, 'Show more files').click()
  const [saved] = await Promise.all([
    friend.waitForEvent('download'),
    button(friend, 'Download notes/219.txt').click(),
  ])
  expect(saved.suggestedFilename()).toBe('219.txt')
  expect(`${await (await saved.createReadStream()).toArray()}`).toBe('Day 219')

  const devtools = await page.context().newCDPSession(page)
  const drag = { x: 300, y: 300, data: { items: [], files: [join(folder, 'notes')], dragOperationsMask: 1 } }
  for (const type of ['dragEnter', 'dragOver', 'drop'])
    await devtools.send('Input.dispatchDragEvent', { type, ...drag })
  await expect(posts(page)).toContainText(['121 files', /notes.*120 files/s])
})

test('a large picture is shown when asked for', async ({ gateway, openPage }) => {
  const key = await gateway.put(Buffer.concat([PICTURE.buffer, Buffer.alloc(10_000_000)]))
  const page = await openPage({ url: `${gateway.url}/#name=large.png&type=image/png&plain=1&key=${key}` })
  await button(page, 'Show large.png').click()
  await expect(page.getByAltText('Preview of large.png')).toBeVisible()
})

/** A second of moving colour, as WebM. */
async function record() {
  const canvas = Object.assign(document.createElement('canvas'), { width: 160, height: 90 })
  const pen = canvas.getContext('2d')
  const recorder = new MediaRecorder(canvas.captureStream(), { mimeType: 'video/webm' })
  const recorded = new Promise((resolve) => (recorder.ondataavailable = resolve))
  await new Promise((resolve) => {
    recorder.onstart = resolve
    recorder.start()
    pen.fillRect(0, 0, 160, 90)
  })
  for (let frame = 0; frame < 60; frame++) {
    pen.fillStyle = `hsl(${6 * frame} 80% 50%)`
    pen.fillRect(0, 0, 160, 90)
    await new Promise(requestAnimationFrame)
  }
  recorder.stop()
  return [...new Uint8Array(await (await recorded).data.arrayBuffer())]
}

test('a video plays in place', async ({ gateway, openPage }) => {
  const page = await openPage({ url: gateway.url })
  await share(page, {
    name: 'clip.webm',
    mimeType: 'video/webm',
    buffer: Buffer.from(await page.evaluate(record)),
  })
  const video = (await openPage({ url: page.url() })).locator('video')
  await expect(video).toBeVisible()
  await video.evaluate((it) => Object.assign(it, { muted: true }).play())
  await expect.poll(() => video.evaluate((it) => [it.ended, it.videoWidth])).toEqual([true, 160])
  await expect(video).toHaveAttribute('src', /^http:.*seedmesh-url/)
})
