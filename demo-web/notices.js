import { $ } from './dom.js'

let toastTimer
let problemCode

export function toast(text) {
  $('#toast').textContent = text
  clearTimeout(toastTimer)
  toastTimer = setTimeout(() => $('#toast').replaceChildren(), 3000)
}

const BROKEN_LINK = 'This link is cut short or mistyped. Ask for it again, and copy all of it.'

/** A SeedmeshError's message says what to do, so it is shown as it is. But a visitor has links, not keys. */
export function showProblem(error) {
  if (error.code === 'STOPPED' || error.name === 'AbortError') return
  problemCode = error.code
  $('#problem p').textContent = error.code === 'INVALID_KEY' ? BROKEN_LINK : error.message
  $('#sign-in').hidden = error.code !== 'FORBIDDEN'
  $('#dismiss').hidden = error.code === 'FORBIDDEN'
  $('#problem').hidden = false
}

/** With `codes`, only a problem that has one of them: its cause has passed. */
export function clearProblem(...codes) {
  if (codes.length === 0 || codes.includes(problemCode)) $('#problem').hidden = true
}

export async function copyLink(hash) {
  const { href } = new URL(`#${hash}`, location.href)
  try {
    await navigator.clipboard.writeText(href)
    toast('Link copied. Open it in another browser.')
  } catch {
    // A plain-HTTP page has no clipboard.
    prompt('Copy this link, and open it in another browser:', href)
  }
}
