import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { root } from '../root.mjs'

/** Replaces a file in one step, so that a running gateway or test never reads half of it. */
export function publish(path, contents, mode = 0o644) {
  const target = resolve(root, path)
  if (existsSync(target) && readFileSync(target).equals(Buffer.from(contents))) return
  mkdirSync(dirname(target), { recursive: true })
  const draft = `${target}.${process.pid}.tmp`
  writeFileSync(draft, contents, { mode })
  renameSync(draft, target)
}
