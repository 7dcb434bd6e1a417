import { readFileSync } from 'node:fs'
import { root } from '../../scripts/root.mjs'

/** With `window.hlsConfig`, has stock hls.js play `url` in a tab of `site`, and resolves when it has come to the end. */
export async function playHls(tab, site, url) {
  site.serve('/hls.js', readFileSync(`${root}node_modules/hls.js/dist/hls.min.js`))
  await tab.addScriptTag({ url: '/hls.js' })
  await tab.evaluate(async (url) => {
    const video = document.body.appendChild(Object.assign(document.createElement('video'), { muted: true }))
    const hls = new Hls(window.hlsConfig)
    hls.loadSource(url)
    hls.attachMedia(video)
    await new Promise((resolve, reject) => {
      hls.on(Hls.Events.ERROR, (_, { fatal, details }) => fatal && reject(new Error(details)))
      // Every segment is appended, which is what parses it. Only the end need be shown.
      hls.on(Hls.Events.BUFFERED_TO_END, () => {
        video.currentTime = video.duration - 0.3
        video.play().catch(reject)
      })
      video.onended = resolve
    })
    hls.destroy()
  }, url)
}
