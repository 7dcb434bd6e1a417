// Generated from mirror.proto by scripts/generate-messages.mjs. Do not edit.
import { message } from '../base/message.ts'

export interface ListPrefixes {}
export const ListPrefixes = /* @__PURE__ */ message<ListPrefixes>([])

export interface Prefixes {
  prefixes: string[]
}
export const Prefixes = /* @__PURE__ */ message<Prefixes>([
  [1, 'prefixes', 'string', 256],
])

export interface Describe {
  url: string
}
export const Describe = /* @__PURE__ */ message<Describe>([
  [1, 'url', 'string'],
])

export interface Header {
  name: string
  value: string
}
export const Header = /* @__PURE__ */ message<Header>([
  [1, 'name', 'string'],
  [2, 'value', 'string'],
])

export interface Description {
  key: string
  size: number
  manifest: Uint8Array
  url: string
  headers: Header[]
  ranges: boolean
}
export const Description = /* @__PURE__ */ message<Description>([
  [1, 'key', 'string'],
  [2, 'size', 'uint32'],
  [3, 'manifest', 'bytes'],
  [4, 'url', 'string'],
  [5, 'headers', Header, 16],
  [6, 'ranges', 'bool'],
])
