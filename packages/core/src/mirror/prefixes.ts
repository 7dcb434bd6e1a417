import { MAX_URL_LENGTH } from './protocol.ts'

/**
 * What some server takes for a way out of a directory, once it has decoded a name: a separator, a control character,
 * a second layer of encoding, or dots with a parameter or padding after them, as in "..;".
 */
const ODD_NAME = /[/\\\p{Cc}]|%(2e|2f|5c|25|00)|^\.\.([\s.;?#]|$)/iu

/**
 * Whether a URL is under one of the prefixes, which are the `href`s of URLs. A prefix ends at a name's end: `/videos`
 * covers `/videos/a`, and not `/videos-private/a`. Parsing the URL has resolved its `..`.
 */
export function isUnder(prefixes: readonly string[], url: URL): boolean {
  if (!isPlainUrl(url)) return false
  const place = url.origin + url.pathname
  return prefixes.some((it) => place === it || place.startsWith(it.endsWith('/') ? it : `${it}/`))
}

/** Whether it is an HTTP URL with no credentials, whose path every server reads as we do. */
export function isPlainUrl({ protocol, username, password, pathname, href }: URL): boolean {
  if (!/^https?:$/.test(protocol) || username || password || href.length > MAX_URL_LENGTH) return false
  try {
    // Some servers fold a full-width dot or slash into the plain one.
    return !pathname.split('/').some((name) => ODD_NAME.test(decodeURIComponent(name).normalize('NFKC')))
  } catch {
    return false
  }
}
