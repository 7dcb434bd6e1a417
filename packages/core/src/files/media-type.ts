export const UNKNOWN_TYPE = 'application/octet-stream'

// Parameters are printable ASCII, so nothing can end a header. They may hold commas, as MediaRecorder's
// "video/webm;codecs=vp8,opus" does, but no "/" after one: a browser would take that for a second type.
const MEDIA_TYPE = /^(?!.*,.*\/)[\w!#$&^.+-]+\/[\w!#$&^.+-]+( *;[ -~]*)?$/

export function isMediaType(text: unknown): text is string {
  return typeof text === 'string' && text.length < 256 && MEDIA_TYPE.test(text)
}
