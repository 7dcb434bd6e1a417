import { mkdir, writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { expect, test } from './support/fixtures.ts'

/** Drops files from the disk on the page, as a user's hand does. */
async function drop(page, files) {
  const session = await page.context().newCDPSession(page)
  const data = { items: [], files, dragOperationsMask: 1 }
  for (const type of ['dragEnter', 'dragOver', 'drop']) {
    await session.send('Input.dispatchDragEvent', { type, x: 20, y: 20, data })
  }
}

test('a dropped directory keeps its tree, less its dot-names', async ({ gateway, browserPeer, tempDir }) => {
  const root = await tempDir()
  // More than one call of readEntries gives.
  const photos = Array.from({ length: 120 }, (_, i) => `trip/photos/${100 + i}.txt`)
  for (const path of [...photos, 'trip/.env', 'trip/.git/config', 'note.txt']) {
    await mkdir(dirname(join(root, path)), { recursive: true })
    await writeFile(join(root, path), path)
  }
  const { page } = await browserPeer({ gateways: gateway.url })
  await page.evaluate(() => {
    addEventListener('dragover', (event) => event.preventDefault())
    window.outcomes = new Promise((resolve) => {
      addEventListener('drop', (event) => {
        event.preventDefault()
        const { dataTransfer } = event
        const puts = [
          peer.putFiles(dataTransfer, { pin: 'remote' }),
          peer.putFiles(dataTransfer, { all: true }),
          peer.putFiles(dataTransfer.files),
          new Promise((later) => setTimeout(later)).then(() => peer.putFiles(dataTransfer)),
        ]
        resolve(Promise.all(puts.map((put) => put.catch((error) => `${error.code}: ${error.message}`))))
      })
    })
  })
  const warned = page.waitForEvent('console', (it) => it.text().includes('Left out trip/.env, trip/.git.'))
  await drop(page, [join(root, 'trip'), join(root, 'note.txt')])
  const [key, all, flat, late] = await page.evaluate(() => outcomes)
  await warned

  const files = await gateway.list(key)
  expect(files.map((it) => it.path)).toEqual(['note.txt', ...photos])
  for (const file of files) expect(Buffer.from(await gateway.get(file.key)).toString()).toBe(file.path)
  expect(await gateway.list(all)).toHaveLength(files.length + 2)
  expect(flat).toMatch(/^STORAGE_FAILED: Cannot read trip: .*dataTransfer/)
  expect(late).toMatch(/^INVALID_ARGUMENT: .*before any await/)
})

test('what MediaRecorder makes keeps its type, and plays', async ({ gateway, browserPeer }) => {
  const { page } = await browserPeer({ gateways: gateway.url })
  const type = 'video/webm;codecs=vp8,opus'
  const result = await page.evaluate(async (mimeType) => {
    const canvas = document.createElement('canvas')
    const drawing = setInterval(() => canvas.getContext('2d').fillRect(0, 0, Math.random() * 99, 9), 20)
    const recorder = new MediaRecorder(canvas.captureStream(), { mimeType })
    const parts = []
    recorder.ondataavailable = ({ data }) => parts.push(data) === 3 && recorder.stop()
    recorder.start(100)
    await new Promise((resolve) => recorder.addEventListener('stop', resolve))
    clearInterval(drawing)
    const folder = await peer.putFiles(new File(parts, 'clip', { type: mimeType }))
    const [file] = await peer.list(folder)
    const video = Object.assign(document.createElement('video'), { muted: true })
    video.src = await peer.url(file.key, { type: file.type })
    await video.play()
    return { folder, type: file.type, width: video.videoWidth }
  }, type)
  expect(result).toMatchObject({ type, width: 300 })
  expect((await fetch(`${gateway.url}/files/${result.folder}/clip`)).headers.get('content-type')).toBe(type)
})
