export const $ = (selector, parent = document) => parent.querySelector(selector)

export const fromTemplate = (name) => $(`#${name}-template`).content.firstElementChild.cloneNode(true)

/** Strings become text nodes, so nothing that another peer wrote is ever parsed as HTML. */
export function element(tag, ...children) {
  const node = document.createElement(tag)
  node.append(...children)
  return node
}

/** Writing the same text again would clear a selection, and have a screen reader repeat it. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text
}

/** Makes `parent` show one child for each item, in order, and keeps the children that it already has. */
export function showList(parent, items, keyOf, create, update = () => {}) {
  const focused = document.activeElement
  const keys = new Set(items.map(keyOf))
  const kept = new Map()
  for (const node of [...parent.children]) {
    if (keys.has(node.dataset.key)) kept.set(node.dataset.key, node)
    else node.remove()
  }
  items.forEach((item, index) => {
    const node = kept.get(keyOf(item)) ?? create(item)
    node.dataset.key = keyOf(item)
    update(node, item)
    if (parent.children[index] !== node) parent.insertBefore(node, parent.children[index] ?? null)
  })
  if (focused !== document.activeElement) focused?.focus({ preventScroll: true })
}

/** Calls `draw` now and twice a second, until `signal` aborts. */
export function keepDrawing(draw, signal) {
  const timer = setInterval(draw, 500)
  signal.addEventListener('abort', () => clearInterval(timer))
  draw()
}

/** Calls `fn` once, when `node` is in view, unless `signal` aborts first. */
export function whenVisible(node, fn, signal) {
  const watcher = new IntersectionObserver((sightings) => {
    if (!sightings.some(({ isIntersecting }) => isIntersecting)) return
    watcher.disconnect()
    if (!signal.aborted) fn()
  })
  watcher.observe(node)
}

/** Has a form field keep its value from one visit to the next. */
export function remember(field, item) {
  // A browser that allows no storage throws, and the value then lasts for this visit.
  try {
    field.value = localStorage.getItem(item) ?? field.value
    field.addEventListener('input', () => localStorage.setItem(item, field.value))
  } catch {}
}
